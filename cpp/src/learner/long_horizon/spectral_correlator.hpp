#pragma once

#include "common/padded_matrix.hpp"
#include "learner/long_horizon/fourier.hpp"

namespace physmark::detail {

/// Adds a block of readings to the correlations S_τ = Σ_t y_t φ_(t−τ−1)ᵀ of many lags, by the FFT.
///
/// The block is cut into segments, whose cross-spectra are added, so each of the m·p entries takes
/// one inverse transform. Two lanes of outputs travel together, as real and imaginary parts.
class SpectralCorrelator {
 public:
  /// Takes blocks of `wanted_readings`, or of as many as is efficient if that is fewer.
  SpectralCorrelator(Index n_outputs, Index n_inputs, Index lags, Index wanted_readings);

  [[nodiscard]] Index most_readings() const { return most_readings_; }

  /// sums ← kept·(sums + the block's). Column a·lags + τ of `sums` is that of S_τ for input a.
  /// `readings` are oldest first. `watermarks` are end to end and newest first, from the one just
  /// before the newest reading.
  void add_readings(const ConstColumns& readings, const double* watermarks, double kept,
                    PaddedMatrix& sums) noexcept;

 private:
  void transform_readings(const ConstColumns& readings) noexcept;
  void transform_watermarks(const double* watermarks, Index count, Index first_input) noexcept;
  void correlate(Index output_group, Index input_in_lane) noexcept;
  void add_signal(Index output_group, double kept, double input_size,
                  const Columns& sums) const noexcept;
  float* reading_spectrum(Index output_group, Index segment) noexcept;

  Index n_inputs_;
  Index lags_;
  Fourier fourier_;
  Index segment_length_;  // readings
  Index most_readings_;
  Index most_segments_;
  Index output_groups_;  // of two lanes
  Index segments_ = 0;   // in this block

  // Each signal is divided by its largest magnitude in the block, so that any units suit a float.
  PaddedMatrix output_sizes_;
  Vector input_sizes_;

  Eigen::MatrixXf reading_spectra_;     // a FourierPoint in each column
  Eigen::MatrixXcf watermark_spectra_;  // a column for each of one lane of inputs
  Eigen::MatrixXf signal_;              // a FourierPoint in each column
};

}  // namespace physmark::detail
