#include "learner/long_horizon/spectral_correlator.hpp"

#include <algorithm>
#include <bit>

namespace physmark::detail {
namespace {

// With more, the spectra leave the cache, and the inverse transform is a small share already.
// Part of the checkpoint format.
constexpr Index kMostSegments = 4;

constexpr Index kOutputsInGroup = 2 * Lane::kWidth;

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
      reading_spectra_(
          static_cast<std::size_t>(output_groups_ * most_segments_ * fourier_.length())),
      watermark_spectra_(2 * Lane::kWidth, most_segments_ * fourier_.length()),
      signal_(static_cast<std::size_t>(fourier_.length())) {}

void SpectralCorrelator::add_readings(const ConstColumns& readings, const double* watermarks,
                                      double kept, PaddedMatrix& sums) noexcept {
  segments_ = pieces_in(readings.count, segment_length_);
  transform_readings(readings);
  const Lane old_share = Lane::all(kept);
  const Lane new_share = Lane::all(kept / static_cast<double>(fourier_.length()));
  const auto add = [=](Lane value, double* sum) {
    multiply_add(value, new_share, Lane::load(sum) * old_share).store(sum);
  };
  for (Index input = 0; input < n_inputs_; ++input) {
    if (input % Lane::kWidth == 0) transform_watermarks(watermarks, readings.count, input);
    const Columns own = sums.out().slice(input * lags_, lags_);
    for (Index group = 0; group < output_groups_; ++group) {
      correlate(group, input % Lane::kWidth);
      const ComplexLane* correlation = signal_.data();
      const Index row = group * kOutputsInGroup;
      const bool has_second_lane = row + Lane::kWidth < own.length;
      for (Index lag = 0; lag < own.count; ++lag) {
        add(correlation[lag].real, own.column(lag) + row);
        if (has_second_lane) add(correlation[lag].imag, own.column(lag) + row + Lane::kWidth);
      }
    }
  }
  // Rounding carries a trace of each real part into its imaginary part, which may be padding.
  for (Index col = 0; sums.rows() > Lane::kWidth && col < sums.cols(); ++col) {
    for (Index row = sums.rows(); row < sums.stride(); ++row) sums(row, col) = 0.0;
  }
}

ComplexLane* SpectralCorrelator::reading_spectrum(Index output_group, Index segment) noexcept {
  return reading_spectra_.data() + (output_group * most_segments_ + segment) * fourier_.length();
}

// The reading of age i meets lag τ through the watermark of age i + τ. With that reading at place
// −i, the correlation is a circular convolution.
void SpectralCorrelator::transform_readings(const ConstColumns& readings) noexcept {
  const Index length = fourier_.length();
  for (Index group = 0; group < output_groups_; ++group) {
    const Index row = group * kOutputsInGroup;
    const bool has_second_lane = row + Lane::kWidth < readings.length;
    for (Index segment = 0; segment < segments_; ++segment) {
      ComplexLane* spectrum = reading_spectrum(group, segment);
      std::fill_n(spectrum, length, ComplexLane());
      const Index left = readings.count - segment * segment_length_;
      for (Index age = 0; age < std::min(left, segment_length_); ++age) {
        const double* reading = readings.column(left - 1 - age) + row;
        spectrum[(length - age) & (length - 1)] = {
            Lane::load(reading), has_second_lane ? Lane::load(reading + Lane::kWidth) : Lane()};
      }
      fourier_.transform(spectrum);
    }
  }
}

void SpectralCorrelator::transform_watermarks(const double* watermarks, Index count,
                                              Index first_input) noexcept {
  const Index length = fourier_.length();
  const Index inputs = std::min(Lane::kWidth, n_inputs_ - first_input);
  ComplexLane* signal = signal_.data();
  for (Index segment = 0; segment < segments_; ++segment) {
    const Index first_age = segment * segment_length_;
    const Index ages = std::min(count - first_age, segment_length_) + lags_ - 1;
    const Columns spectrum = watermark_spectra_.out().slice(segment * length, length);
    std::fill_n(spectrum.data, length * spectrum.stride, 0.0);
    for (Index age = 0; age < ages; ++age) {
      const double* watermark = watermarks + (first_age + age) * n_inputs_ + first_input;
      for (Index i = 0; i < inputs; ++i) spectrum.column(age)[i] = watermark[i];
    }
    for (Index k = 0; k < length; ++k) signal[k] = {Lane::load(spectrum.column(k)), Lane()};
    fourier_.transform(signal);
    for (Index k = 0; k < length; ++k) {
      signal[k].real.store(spectrum.column(k));
      signal[k].imag.store(spectrum.column(k) + Lane::kWidth);
    }
  }
}

void SpectralCorrelator::correlate(Index output_group, Index input_in_lane) noexcept {
  const Index length = fourier_.length();
  ComplexLane* signal = signal_.data();
  for (Index segment = 0; segment < segments_; ++segment) {
    const ComplexLane* readings = reading_spectrum(output_group, segment);
    const double* spectrum = watermark_spectra_.column(segment * length) + input_in_lane;
    for (Index k = 0; k < length; ++k, spectrum += 2 * Lane::kWidth) {
      const ComplexLane watermark{Lane::all(spectrum[0]), Lane::all(spectrum[Lane::kWidth])};
      signal[k] =
          segment == 0 ? readings[k] * watermark : multiply_add(readings[k], watermark, signal[k]);
    }
  }
  fourier_.invert(signal);
}

}  // namespace physmark::detail
