#include "learner/long_horizon/spectral_correlator.hpp"

#include <algorithm>
#include <bit>

#include "learner/long_horizon/prefetch.hpp"

namespace physmark::detail {
namespace {

// With more, the spectra leave the cache, and the inverse transform is a small share already.
// Part of the checkpoint format.
constexpr Index kMostSegments = 4;

constexpr Index kOutputsInGroup = ComplexLane::kDoubles;

constexpr Index pieces_in(Index count, Index piece) { return (count + piece - 1) / piece; }

}  // namespace

SpectralCorrelator::SpectralCorrelator(Index n_outputs, Index n_inputs, Index lags,
                                       Index wanted_readings)
    : n_inputs_(n_inputs),
      lags_(lags),
      fourier_(static_cast<Index>(std::bit_ceil(static_cast<std::size_t>(2 * lags)))),
      segment_length_(fourier_.length() - lags),
      most_readings_(std::min(wanted_readings, kMostSegments * segment_length_)),
      most_segments_(pieces_in(most_readings_, segment_length_)),
      output_groups_(pieces_in(n_outputs, kOutputsInGroup)),
      reading_spectra_(ComplexLane::kDoubles, output_groups_ * most_segments_ * fourier_.length()),
      watermark_spectra_(Eigen::MatrixXcd::Zero(most_segments_ * fourier_.length(), Lane::kWidth)),
      signal_(ComplexLane::kDoubles, fourier_.length()),
      is_output_(Vector::Ones(n_outputs)) {}

void SpectralCorrelator::add_readings(const ConstColumns& readings, const double* watermarks,
                                      double kept, PaddedMatrix& sums) noexcept {
  segments_ = pieces_in(readings.count, segment_length_);
  transform_readings(readings);
  for (Index input = 0; input < n_inputs_; ++input) {
    if (input % Lane::kWidth == 0) transform_watermarks(watermarks, readings.count, input);
    prefetch(sums.in().slice(input * lags_, lags_));
    for (Index group = 0; group < output_groups_; ++group) {
      correlate(group, input % Lane::kWidth);
      add_signal(group, kept, sums.out().slice(input * lags_, lags_));
    }
  }
}

Columns SpectralCorrelator::reading_spectrum(Index output_group, Index segment) noexcept {
  const Index length = fourier_.length();
  return reading_spectra_.out().slice((output_group * most_segments_ + segment) * length, length);
}

// The reading of age i meets lag τ through the watermark of age i + τ. With that reading at place
// −i, the correlation is a circular convolution.
void SpectralCorrelator::transform_readings(const ConstColumns& readings) noexcept {
  const Index length = fourier_.length();
  for (Index group = 0; group < output_groups_; ++group) {
    const Index row = group * kOutputsInGroup;
    const Index rows = std::min(kOutputsInGroup, readings.length - row);
    for (Index segment = 0; segment < segments_; ++segment) {
      const Columns spectrum = reading_spectrum(group, segment);
      std::fill_n(spectrum.data, length * spectrum.stride, 0.0);
      const Index left = readings.count - segment * segment_length_;
      for (Index age = 0; age < std::min(left, segment_length_); ++age) {
        const double* reading = readings.column(left - 1 - age) + row;
        double* point = spectrum.column(age == 0 ? 0 : length - age);
        for (Index i = 0; i < rows; i += Lane::kWidth) Lane::load(reading + i).store(point + i);
      }
      fourier_.transform(spectrum.data);
    }
  }
}

void SpectralCorrelator::transform_watermarks(const double* watermarks, Index count,
                                              Index first_input) noexcept {
  const Index length = fourier_.length();
  const Index inputs = std::min(Lane::kWidth, n_inputs_ - first_input);
  for (Index segment = 0; segment < segments_; ++segment) {
    const Index first_age = segment * segment_length_;
    const Index ages = std::min(count - first_age, segment_length_) + lags_ - 1;
    signal_.set_zero();
    for (Index age = 0; age < ages; ++age) {
      const double* watermark = watermarks + (first_age + age) * n_inputs_ + first_input;
      for (Index i = 0; i < inputs; ++i) signal_(i, age) = watermark[i];
    }
    fourier_.transform(signal_.column(0));
    for (Index k = 0; k < length; ++k) {
      for (Index i = 0; i < inputs; ++i) {
        watermark_spectra_(segment * length + k, i) = {signal_(i, k), signal_(Lane::kWidth + i, k)};
      }
    }
  }
}

/// Leaves the correlations in `signal_`, times the transform's length.
void SpectralCorrelator::correlate(Index output_group, Index input_in_lane) noexcept {
  const Index length = fourier_.length();
  const double* readings = reading_spectrum(output_group, 0).data;
  const std::complex<double>* watermarks = &watermark_spectra_(0, input_in_lane);
  double* signal = signal_.column(0);
  for (Index k = 0, end = segments_ * length; k < length; ++k) {
    ComplexLane sum;
    for (Index point = k; point < end; point += length) {
      sum = multiply_add(ComplexLane::load(readings + point * ComplexLane::kDoubles),
                         ComplexLane::all(watermarks[point]), sum);
    }
    sum.store(signal + k * ComplexLane::kDoubles);
  }
  fourier_.invert(signal);
}

// Rounding carries a trace of each real part into its imaginary part, which may be padding.
void SpectralCorrelator::add_signal(Index output_group, double kept,
                                    const Columns& sums) const noexcept {
  const Index first = output_group * kOutputsInGroup;
  const Index rows = std::min(kOutputsInGroup, sums.length - first);
  const Lane old_share = Lane::all(kept);
  const Lane new_share = Lane::all(kept / static_cast<double>(fourier_.length()));
  const double* is_output = is_output_.column(0) + first;
  const double* values = signal_.column(0);
  double* sum = sums.data + first;
  for (Index lag = 0, lags = sums.count, stride = sums.stride; lag < lags; ++lag) {
    for (Index i = 0; i < rows; i += Lane::kWidth) {
      const Lane value = Lane::load(values + i) * Lane::load(is_output + i);
      multiply_add(value, new_share, Lane::load(sum + i) * old_share).store(sum + i);
    }
    values += ComplexLane::kDoubles;
    sum += stride;
  }
}

}  // namespace physmark::detail
