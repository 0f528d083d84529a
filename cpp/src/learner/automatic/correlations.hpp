#pragma once

#include <algorithm>
#include <cstdint>

#include "common/padded_matrix.hpp"
#include "common/slices.hpp"
#include "learner/automatic/record.hpp"
#include "learner/automatic/sliced_fourier.hpp"
#include "learner/markov_estimate.hpp"
#include "learner/settings.hpp"

namespace physmark::detail {

/// The sums S_τ = Σ y_t φ_(t−τ−1)ᵀ and Φ = Σ U_t, so that H_τ = S_τ Φ⁻¹.
///
/// A block of steps enters by the FFT, in single precision. Two lanes of outputs travel together,
/// as real and imaginary parts, and each such group takes one inverse transform for each input. If
/// one lane holds all the outputs, two inputs share a transform instead.
class Correlations {
 public:
  explicit Correlations(const LearnerSettings& settings);

  /// The numbers that it keeps in a SlicedFourier: the spectra of one lane of inputs.
  static Index kept_numbers(const LearnerSettings& settings) {
    return (settings.lags + settings.block()) *
           std::min(FourierPoint::Part::kWidth, settings.n_inputs);
  }

  /// Takes the sum of U over the closed block's readings, and their number. Then run `add_block`.
  void start_block(const PaddedMatrix& input_sums, Index readings) noexcept;
  void add_block(Slices& slices, const Record& record, SlicedFourier& fourier) noexcept;

  /// The sums themselves are dropped as the next block enters.
  void forget() noexcept;

  [[nodiscard]] Index lags() const { return lags_; }
  [[nodiscard]] Index n_inputs() const { return input_sums_.cols(); }
  [[nodiscard]] std::uint64_t count() const { return count_; }

  /// Column τ is the part of S_τ for one input.
  [[nodiscard]] ConstColumns of_input(Index input) const {
    return sums_.in().slice(input * lags_, lags_);
  }
  Columns to_add_to(Index input) { return sums_.out().slice(input * lags_, lags_); }
  /// S_τ.
  [[nodiscard]] ConstColumns at_lag(Index lag) const {
    return sums_.in().slice(lag, n_inputs(), lags_);
  }
  /// Φ.
  [[nodiscard]] const PaddedMatrix& input_sums() const { return input_sums_; }

  /// The closed block's part of Φ.
  [[nodiscard]] const PaddedMatrix& block_input_sums() const { return block_input_sums_; }

  /// The noise in a row of S_τ has this multiple of Φ, times that output's variance, as its
  /// covariance. It is 1 unless old readings fade.
  [[nodiscard]] double noise_factor() const {
    return weights_ > 0.0 ? squared_weights_ / weights_ : 1.0;
  }

  /// Each output's correlation time in the last block, Σ ρ(τ)² over all lags: 1 for white readings.
  /// The noise in the correlations stays alike for that many lags.
  [[nodiscard]] const Vector& correlation_times() const { return correlation_times_; }

  /// Allocates.
  [[nodiscard]] MarkovEstimate markov() const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive, std::uint64_t steps) {
    archive.integer(self.count_, std::uint64_t{0}, steps);
    archive.number(self.weights_);
    archive.number(self.squared_weights_);
    PaddedMatrix::serialize(self.sums_, archive);
    PaddedMatrix::serialize(self.input_sums_, archive);
  }

 private:
  void find_sizes(Slices& slices, const Record& record) noexcept;
  void transform_readings(Slices& slices, const Record& record, SlicedFourier& fourier,
                          Index group) noexcept;
  void transform_watermarks(Slices& slices, const Record& record, SlicedFourier& fourier,
                            Index first_input) noexcept;
  void correlate(Slices& slices, SlicedFourier& fourier, Index group, Index input) noexcept;
  void add_signal(Slices& slices, const float* signal, Index group, Index input) noexcept;

  Index lags_;
  Index length_;    // of a transform
  Index groups_;    // of outputs
  Index together_;  // inputs in one inverse transform
  Index width_;     // of the real and of the imaginary part of a point in `reading_spectra_`
  double fading_;   // the share of the sums that outlasts a block
  PaddedMatrix sums_;
  PaddedMatrix input_sums_;
  PaddedMatrix block_input_sums_;
  std::uint64_t count_ = 0;
  double weights_ = 0.0;  // of the readings, summed
  double squared_weights_ = 0.0;
  double kept_ = 0.0;  // of the sums, as this block enters

  // Each signal is divided by its largest magnitude in the block, so that any units suit a float.
  PaddedMatrix output_sizes_;
  Vector input_sizes_;
  Vector factors_;  // one over those of the signals that are being transformed

  Vector correlation_times_;
  Eigen::MatrixXf moments_;  // of a lane of spectra: the sums of |Y|², then of |Y|⁴

  Eigen::VectorXf reading_spectra_;
};

}  // namespace physmark::detail
