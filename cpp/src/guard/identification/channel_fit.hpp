#pragma once

#include "guard/identification/arx_fit.hpp"

namespace physmark::detail {

/// Least squares for each channel in turn, from its own past and the watermark alone, in slices.
///
/// The watermark's block of the Gram matrix is the same for all that share their dead times, so it
/// is factored once and projected out of every reading. The corrected Akaike criterion then picks a
/// channel's own lags. Most inputs reach a sensor at few lags or none, so each input's weights are
/// cut off where they stop being significant. Costs (p·L)²·(p + 3·m)·L/6 multiply-adds.
class ChannelFit {
 public:
  explicit ChannelFit(const Shape& shape);

  /// The channels go in order from 0, on the same data. If the rows allow no fit, the result does
  /// not exist.
  void run(Slices& slices, const FitData& data, Index channel) noexcept;
  ArxModel& result() { return result_; }

 private:
  void choose_columns(const FitData& data, Index channel) noexcept;
  /// What the watermark leaves unexplained of Σ y_(k−lag)·y_(k−other).
  [[nodiscard]] double unexplained(const Gram& gram, Index channel, Index lag, Index other) const;
  void choose_own_lags(const Gram& gram, Index channel, const SlicedCholesky& own) noexcept;
  void prune(const FitData& data, Index channel, const SlicedCholesky& shared) noexcept;
  /// Cuts off one input's weights, and returns how many of its lags are left.
  Index prune_input(Index input, double weight_variance) noexcept;
  void store_weights() noexcept;
  /// Of the regressors [1, φ_(k−1) … φ_(k−L)].
  [[nodiscard]] Index shared_size() const { return 1 + lags_ * shape_.inputs; }

  Shape shape_;
  Indices taps_;           // of each input
  Index lags_ = 0;         // the most that the rows allow
  Indices columns_;        // in a row: of those regressors, then of each channel at each lag
  bool factored_ = false;  // with these columns
  Matrix projections_;     // of the channel, at each lag, on the orthonormal shared regressors
  Vector own_factor_;
  Index own_lags_ = 0;
  double residual_ = 0.0;  // Σ e² with them
  Matrix shared_weights_;  // one column
  ArxModel result_;
};

}  // namespace physmark::detail
