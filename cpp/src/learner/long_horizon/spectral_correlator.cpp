#include "learner/long_horizon/spectral_correlator.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <limits>

#include "learner/long_horizon/prefetch.hpp"

namespace physmark::detail {
namespace {

// With more, the spectra leave the cache, and the inverse transform is a small share already.
// Part of the checkpoint format.
constexpr Index kMostSegments = 4;

constexpr Index kOutputsInGroup = FourierPoint::kNumbers;
constexpr Index kInputsInLane = FourierPoint::Part::kWidth;

constexpr Index pieces_in(Index count, Index piece) { return (count + piece - 1) / piece; }

/// The largest magnitude of each entry of `count` vectors that lie `stride` apart.
void find_sizes(const double* vectors, Index count, Index stride, VectorRef sizes) {
  sizes.setZero();
  for (Index k = 0; k < count; ++k) {
    sizes = sizes.cwiseMax(Eigen::Map<const Vector>(vectors + k * stride, sizes.size()).cwiseAbs());
  }
}

/// The factors that scale signals of these sizes to one. A signal of zeros keeps a finite factor.
template <std::size_t kMost>
std::array<double, kMost> unit_factors(const double* sizes, Index count) {
  std::array<double, kMost> factors{};
  for (Index i = 0; i < count; ++i) {
    factors[i] = 1.0 / std::max(sizes[i], std::numeric_limits<double>::min());
  }
  return factors;
}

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
      output_sizes_(n_outputs, 1),
      input_sizes_(Vector::Zero(n_inputs)),
      reading_spectra_(Eigen::MatrixXf::Zero(FourierPoint::kNumbers,
                                             output_groups_ * most_segments_ * fourier_.length())),
      watermark_spectra_(Eigen::MatrixXcf::Zero(most_segments_ * fourier_.length(),
                                                std::min(kInputsInLane, n_inputs))),
      signal_(Eigen::MatrixXf::Zero(FourierPoint::kNumbers, fourier_.length())) {}

void SpectralCorrelator::add_readings(const ConstColumns& readings, const double* watermarks,
                                      double kept, PaddedMatrix& sums) noexcept {
  segments_ = pieces_in(readings.count, segment_length_);
  find_sizes(readings.data, readings.count, readings.stride, output_sizes_.matrix().col(0));
  find_sizes(watermarks, readings.count + lags_ - 1, n_inputs_, input_sizes_);
  transform_readings(readings);
  for (Index input = 0; input < n_inputs_; ++input) {
    if (input % kInputsInLane == 0) transform_watermarks(watermarks, readings.count, input);
    prefetch(sums.in().slice(input * lags_, lags_));
    for (Index group = 0; group < output_groups_; ++group) {
      correlate(group, input % kInputsInLane);
      add_signal(group, kept, input_sizes_[input], sums.out().slice(input * lags_, lags_));
    }
  }
}

float* SpectralCorrelator::reading_spectrum(Index output_group, Index segment) noexcept {
  return &reading_spectra_(0, (output_group * most_segments_ + segment) * fourier_.length());
}

// The reading of age i meets lag τ through the watermark of age i + τ. With that reading at place
// −i, the correlation is a circular convolution.
void SpectralCorrelator::transform_readings(const ConstColumns& readings) noexcept {
  const Index length = fourier_.length();
  for (Index group = 0; group < output_groups_; ++group) {
    const Index row = group * kOutputsInGroup;
    const Index rows = std::min(kOutputsInGroup, output_sizes_.rows() - row);
    const auto factors = unit_factors<kOutputsInGroup>(output_sizes_.column(0) + row, rows);
    for (Index segment = 0; segment < segments_; ++segment) {
      float* spectrum = reading_spectrum(group, segment);
      std::fill_n(spectrum, length * FourierPoint::kNumbers, 0.0F);
      const Index left = readings.count - segment * segment_length_;
      for (Index age = 0; age < std::min(left, segment_length_); ++age) {
        const double* reading = readings.column(left - 1 - age) + row;
        float* point = spectrum + (age == 0 ? 0 : length - age) * FourierPoint::kNumbers;
        for (Index i = 0; i < rows; ++i) point[i] = static_cast<float>(reading[i] * factors[i]);
      }
      fourier_.transform(spectrum);
    }
  }
}

void SpectralCorrelator::transform_watermarks(const double* watermarks, Index count,
                                              Index first_input) noexcept {
  const Index length = fourier_.length();
  const Index inputs = std::min(kInputsInLane, n_inputs_ - first_input);
  const auto factors = unit_factors<kInputsInLane>(input_sizes_.data() + first_input, inputs);
  for (Index segment = 0; segment < segments_; ++segment) {
    const Index first_age = segment * segment_length_;
    const Index ages = std::min(count - first_age, segment_length_) + lags_ - 1;
    signal_.setZero();
    for (Index age = 0; age < ages; ++age) {
      const double* watermark = watermarks + (first_age + age) * n_inputs_ + first_input;
      for (Index i = 0; i < inputs; ++i)
        signal_(i, age) = static_cast<float>(watermark[i] * factors[i]);
    }
    fourier_.transform(signal_.data());
    for (Index i = 0; i < inputs; ++i) {
      for (Index k = 0; k < length; ++k) {
        watermark_spectra_(segment * length + k, i) = {signal_(i, k),
                                                       signal_(kInputsInLane + i, k)};
      }
    }
  }
}

/// Leaves the scaled correlations in `signal_`, times the transform's length.
void SpectralCorrelator::correlate(Index output_group, Index input_in_lane) noexcept {
  const Index length = fourier_.length();
  const float* readings = reading_spectrum(output_group, 0);
  const std::complex<float>* watermarks = &watermark_spectra_(0, input_in_lane);
  float* signal = signal_.data();
  for (Index k = 0, end = segments_ * length; k < length; ++k) {
    FourierPoint sum;
    for (Index point = k; point < end; point += length) {
      sum = multiply_add(FourierPoint::load(readings + point * FourierPoint::kNumbers),
                         FourierPoint::all(watermarks[point]), sum);
    }
    sum.store(signal + k * FourierPoint::kNumbers);
  }
  fourier_.invert(signal);
}

// The padding has a size of zero, and so stays zero.
void SpectralCorrelator::add_signal(Index output_group, double kept, double input_size,
                                    const Columns& sums) const noexcept {
  const Index first = output_group * kOutputsInGroup;
  const Index rows = std::min(kOutputsInGroup, sums.length - first);
  const Lane old_share = Lane::all(kept);
  const Lane new_share = Lane::all(kept * input_size / static_cast<double>(fourier_.length()));
  const double* sizes = output_sizes_.column(0) + first;
  const float* values = signal_.data();
  double* sum = sums.data + first;
  for (Index lag = 0, lags = sums.count, stride = sums.stride; lag < lags; ++lag) {
    for (Index i = 0; i < rows; i += Lane::kWidth) {
      std::array<double, Lane::kWidth> widened{};
      for (std::size_t j = 0; j < widened.size(); ++j) widened[j] = (values + i)[j];
      const Lane value = Lane::load(widened.data()) * Lane::load(sizes + i);
      multiply_add(value, new_share, Lane::load(sum + i) * old_share).store(sum + i);
    }
    values += FourierPoint::kNumbers;
    sum += stride;
  }
}

}  // namespace physmark::detail
