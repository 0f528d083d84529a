#pragma once

#include <cstdint>

#include "common/padded_matrix.hpp"
#include "common/slices.hpp"
#include "learner/automatic/lag_sums.hpp"
#include "learner/automatic/record.hpp"
#include "learner/automatic/sliced_fourier.hpp"
#include "learner/markov_estimate.hpp"
#include "learner/reading_weights.hpp"
#include "learner/settings.hpp"

namespace physmark::detail {

/// The sums S_τ = Σ y_t φ_(t−τ−1)ᵀ and Φ = Σ U_t, so that H_τ = S_τ Φ⁻¹.
///
/// A block of steps enters by the FFT, in single precision. Input j and input j + ⌈p/2⌉ travel as
/// the real and imaginary parts of one signal, and each such pair takes one inverse transform for
/// each lane of outputs.
class Correlations {
 public:
  explicit Correlations(const LearnerSettings& settings);

  /// The numbers that it keeps in a SlicedFourier: the spectra of the pairs of inputs.
  static Index kept_numbers(const LearnerSettings& settings) {
    return (settings.lags + settings.block()) * ((settings.n_inputs + 1) / 2);
  }

  /// Takes the sum of U over the closed block's readings, and their number. Then run `add_block`.
  void start_block(const PaddedMatrix& input_sums, Index readings) noexcept;
  void add_block(Slices& slices, const Record& record, SlicedFourier& fourier) noexcept;

  /// The sums themselves are dropped as the next block enters.
  void forget() noexcept { weights_ = {}; }

  [[nodiscard]] Index lags() const { return sums_.lags(); }
  [[nodiscard]] Index n_inputs() const { return input_sums_.cols(); }
  [[nodiscard]] std::uint64_t count() const { return weights_.count; }

  /// The S_τ.
  [[nodiscard]] const LagSums& sums() const { return sums_; }
  LagSums& sums() { return sums_; }
  /// Φ.
  [[nodiscard]] const PaddedMatrix& input_sums() const { return input_sums_; }

  /// The closed block's part of Φ.
  [[nodiscard]] const PaddedMatrix& block_input_sums() const { return block_input_sums_; }

  [[nodiscard]] double noise_factor() const { return weights_.noise_factor(); }

  /// Each output's correlation time in the last block, Σ ρ(τ)² over all lags: 1 for white readings.
  /// The noise in the correlations stays alike for that many lags.
  [[nodiscard]] const Vector& correlation_times() const { return correlation_times_; }

  /// Allocates.
  [[nodiscard]] MarkovEstimate markov() const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive, std::uint64_t steps) {
    ReadingWeights::serialize(self.weights_, archive, steps);
    LagSums::serialize(self.sums_, archive);
    PaddedMatrix::serialize(self.input_sums_, archive);
  }

 private:
  void find_sizes(Slices& slices, const Record& record) noexcept;
  void transform_watermarks(Slices& slices, const Record& record, SlicedFourier& fourier,
                            Index first_pair) noexcept;
  void transform_readings(Slices& slices, const Record& record, SlicedFourier& fourier,
                          Index lane) noexcept;
  void correlate(Slices& slices, SlicedFourier& fourier, Index lane, Index pair) noexcept;
  [[nodiscard]] Index n_pairs() const { return (n_inputs() + 1) / 2; }

  Index length_;   // of a transform
  Index width_;    // of the real and of the imaginary part of a point in `reading_spectra_`
  double fading_;  // the share of the sums that outlasts a block
  LagSums sums_;
  PaddedMatrix input_sums_;
  PaddedMatrix block_input_sums_;
  ReadingWeights weights_;
  double kept_ = 0.0;  // of the sums, as this block enters

  Vector largest_readings_;  // these two are magnitudes in the block
  Vector largest_watermarks_;
  Vector correlation_times_;
  Eigen::MatrixXf moments_;  // of a lane of spectra: the sums of |Y|², then of |Y|⁴

  Eigen::VectorXf reading_spectra_;  // of one lane of outputs
};

}  // namespace physmark::detail
