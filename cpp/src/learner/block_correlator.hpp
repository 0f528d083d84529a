#pragma once

#include "common/padded_matrix.hpp"

namespace physmark::detail {

/// The work of many successive readings on the correlations S_τ, in about half its multiply-adds.
///
/// With ages counted back from the newest reading, reading y_i meets lag τ through the watermark of
/// age i + τ, so both S_τ += Σ_i y_i w_(i+τ)ᵀ and the responses Σ_τ S_τ φ_(i+τ) are convolutions.
/// Toom and Cook's method takes four readings and four lags as two cubics, and multiplies their
/// values at 7 points in place of their 16 pairs of coefficients. It costs a digit or two of 16.
class BlockCorrelator {
 public:
  BlockCorrelator(Index n_outputs, Index n_inputs, Index lags, Index most_readings);

  /// `readings` are oldest first, and each gets the response of the sums as they were just before
  /// it. `watermarks` (φ) and `weighted` (w) are end to end, from those that the newest one met.
  void add_readings(const ConstColumns& readings, const double* watermarks, const double* weighted,
                    PaddedMatrix& sums, const Columns& responses) noexcept;

 private:
  void take(const ConstColumns& readings, const double* watermarks,
            const double* weighted) noexcept;
  void respond_to_old_sums(const PaddedMatrix& sums) noexcept;
  void respond_to_earlier_readings() noexcept;
  void update(PaddedMatrix& sums) noexcept;

  /// Calls work(lag group, first input, inputs) for pieces of the sums that fit in the cache.
  template <class Work>
  void for_each_piece(const Work& work) const;

  /// Such a piece, with a column for each lag.
  template <class View>
  View piece_of(const View& sums, Index group, Index first, Index inputs) const;

  Index n_inputs_;
  Index lags_;
  Index count_ = 0;   // of readings
  Index groups_ = 0;  // of four readings

  // Newest first, and filled up with zeros.
  PaddedMatrix readings_;
  PaddedMatrix responses_;
  PaddedMatrix watermarks_;
  PaddedMatrix weighted_;

  // Column 7g + q belongs to group g at point q.
  PaddedMatrix reading_values_;  // or those of the responses
  PaddedMatrix history_values_;
  PaddedMatrix piece_values_;  // here a group is one input's four lags, and points come first

  PaddedMatrix overlaps_;  // w_u · φ_v, lower band
  PaddedMatrix shares_;    // of each reading in the response to each later one
};

}  // namespace physmark::detail
