#include "learner/automatic/correlations.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "common/products.hpp"
#include "common/whitener.hpp"

namespace physmark::detail {
namespace {

using FloatLane = FourierPoint::Part;
constexpr Index kGroupOutputs = FourierPoint::kNumbers;
constexpr Index kLaneInputs = FloatLane::kWidth;
constexpr double kScalarCost = 10.0;  // of an operation on one number

void invert_sizes(const double* sizes, Index count, Vector& factors) {
  for (Index i = 0; i < count; ++i) {
    factors[i] = 1.0 / std::max(sizes[i], std::numeric_limits<double>::min());
  }
}

/// Sets a point to `count` scaled values, and zeros.
void set_point(const double* values, const Vector& factors, Index count, float* point) {
  FourierPoint().store(point);
  for (Index i = 0; i < count; ++i) point[i] = static_cast<float>(values[i] * factors[i]);
}

}  // namespace

Correlations::Correlations(const LearnerSettings& settings)
    : lags_(settings.lags),
      length_(settings.lags + settings.block()),
      groups_((settings.n_outputs - 1) / kGroupOutputs + 1),
      together_(settings.n_outputs <= kLaneInputs ? std::min(kLaneInputs, Index{2}) : 1),
      width_(std::min(settings.n_outputs, kLaneInputs)),
      fading_(std::exp(-settings.fading_rate() * static_cast<double>(settings.block()))),
      sums_(settings.n_outputs, lags_ * settings.n_inputs),
      input_sums_(settings.n_inputs, settings.n_inputs),
      block_input_sums_(input_sums_),
      output_sizes_(settings.n_outputs, 1),
      input_sizes_(Vector::Zero(settings.n_inputs)),
      factors_(Vector::Zero(kGroupOutputs)),
      correlation_times_(Vector::Ones(settings.n_outputs)),
      moments_(Eigen::MatrixXf::Zero(kLaneInputs, 2)),
      reading_spectra_(Eigen::VectorXf::Zero(groups_ * length_ * 2 * width_ + kLaneInputs)) {}

void Correlations::start_block(const PaddedMatrix& input_sums, Index readings) noexcept {
  kept_ = count_ > 0 ? fading_ : 0.0;
  input_sums_.assign(input_sums_, kept_);
  input_sums_.add(input_sums);
  block_input_sums_.assign(input_sums);
  weights_ = kept_ * weights_ + static_cast<double>(readings);
  squared_weights_ = kept_ * kept_ * squared_weights_ + static_cast<double>(readings);
  count_ += static_cast<std::uint64_t>(readings);
}

void Correlations::forget() noexcept {
  count_ = 0;
  weights_ = squared_weights_ = 0.0;
}

void Correlations::add_block(Slices& slices, const Record& record,
                             SlicedFourier& fourier) noexcept {
  slices.stage([&] { find_sizes(slices, record); });
  slices.each(groups_, [&](Index group) { transform_readings(slices, record, fourier, group); });
  slices.each((n_inputs() - 1) / together_ + 1, [&](Index turn) {
    const Index input = turn * together_;
    slices.when(input % kLaneInputs == 0,
                [&] { transform_watermarks(slices, record, fourier, input); });
    slices.each(groups_, [&](Index group) { correlate(slices, fourier, group, input); });
  });
}

void Correlations::find_sizes(Slices& slices, const Record& record) noexcept {
  const auto widen = [](const double* values, Index count, double* sizes) {
    for (Index i = 0; i < count; ++i) sizes[i] = std::max(sizes[i], std::abs(values[i]));
  };
  slices.once(0.0, [&] {
    output_sizes_.set_zero();
    input_sizes_.setZero();
  });
  slices.items(record.block(), 2.0 * kScalarCost * (output_sizes_.rows() + 1), [&](Index age) {
    if (age < record.fresh()) {
      widen(record.reading(age), output_sizes_.rows(), output_sizes_.column(0));
    }
  });
  slices.items(length_ - 1, 2.0 * kScalarCost * (n_inputs() + 1), [&](Index age) {
    if (age < record.fresh()) widen(record.watermark(age), n_inputs(), input_sizes_.data());
  });
}

// The reading of age i meets lag τ through the watermark of age i + τ. With that reading at place
// −i, the correlation is a circular convolution.
void Correlations::transform_readings(Slices& slices, const Record& record, SlicedFourier& fourier,
                                      Index group) noexcept {
  const Index row = group * kGroupOutputs;
  const Index rows = std::min(kGroupOutputs, output_sizes_.rows() - row);
  slices.once(0.0, [&] {
    invert_sizes(output_sizes_.column(0) + row, rows, factors_);
    moments_.setZero();
  });
  slices.items(length_, SlicedFourier::kPointCost + kScalarCost * rows, [&](Index age) {
    float* point = fourier.point(age == 0 ? 0 : length_ - age);
    if (age >= std::min(record.block(), record.fresh())) return FourierPoint().store(point);
    set_point(record.reading(age) + row, factors_, rows, point);
  });
  fourier.transform(slices, 0, length_);
  // Few outputs are packed closely: each lane that is stored overwrites the last one's spare end.
  slices.items(length_, 3.0 * SlicedFourier::kPointCost, [&](Index k) {
    const FourierPoint point = FourierPoint::load(fourier.point(k));
    float* place = reading_spectra_.data() + (group * length_ + k) * 2 * width_;
    point.real.store(place);
    point.imag.store(place + width_);
    const FloatLane power = point.norm();
    (FloatLane::load(&moments_(0, 0)) + power).store(&moments_(0, 0));
    multiply_add(power, power, FloatLane::load(&moments_(0, 1))).store(&moments_(0, 1));
  });
  // By Parseval's theorem. One block's |Y|⁴ is twice the squared spectrum, on average. Two outputs
  // that travel together share one figure.
  slices.once(100.0 * rows, [&] {
    for (Index i = 0; i < rows; ++i) {
      const double power = moments_(i % kLaneInputs, 0);
      const double time = 0.5 * length_ * moments_(i % kLaneInputs, 1) / (power * power);
      correlation_times_[row + i] = time > 1.0 ? time : 1.0;
    }
  });
}

void Correlations::transform_watermarks(Slices& slices, const Record& record,
                                        SlicedFourier& fourier, Index first_input) noexcept {
  const Index inputs = std::min(kLaneInputs, n_inputs() - first_input);
  const double cost = SlicedFourier::kPointCost + 2.0 * kScalarCost * inputs;
  slices.once(0.0, [&] { invert_sizes(input_sizes_.data() + first_input, inputs, factors_); });
  slices.items(length_, cost, [&](Index age) {
    float* point = fourier.point(age);
    if (age >= std::min(length_ - 1, record.fresh())) return FourierPoint().store(point);
    set_point(record.watermark(age) + first_input, factors_, inputs, point);
  });
  fourier.transform(slices, 0, length_);
  slices.pieces(length_, cost, [&](Index first, Index count) {
    for (Index i = 0; i < inputs; ++i) {
      for (Index k = first; k < first + count; ++k) {
        *fourier.kept(i * length_ + k) = {fourier.point(k)[i], fourier.point(k)[kLaneInputs + i]};
      }
    }
  });
}

void Correlations::correlate(Slices& slices, SlicedFourier& fourier, Index group,
                             Index input) noexcept {
  const bool paired = together_ == 2 && input + 1 < n_inputs();
  slices.pieces(length_, 2.0 * SlicedFourier::kPointCost, [&](Index first, Index count) {
    const Index width = width_;
    const float* readings = reading_spectra_.data() + (group * length_ + first) * 2 * width;
    const std::complex<float>* watermarks = fourier.kept(input % kLaneInputs * length_ + first);
    float* point = fourier.point(first);
    for (Index k = 0; k < count; ++k, readings += 2 * width, point += FourierPoint::kNumbers) {
      const FourierPoint reading{FloatLane::load(readings), FloatLane::load(readings + width)};
      std::complex<float> watermark = watermarks[k];
      if (paired) {  // the next input's spectrum, times i
        const std::complex<float> next = watermarks[length_ + k];
        watermark += std::complex(-next.imag(), next.real());
      }
      (reading * FourierPoint::all(watermark)).store(point);
    }
  });
  fourier.invert(slices, 0, length_);
  add_signal(slices, fourier.point(0), group, input);
  if (paired) add_signal(slices, fourier.point(0) + kLaneInputs, group, input + 1);
}

// The padding has a size of zero, and so stays zero.
void Correlations::add_signal(Slices& slices, const float* signal, Index group,
                              Index input) noexcept {
  const Index row = group * kGroupOutputs;
  const Index rows = std::min(kGroupOutputs, sums_.stride() - row);
  slices.pieces(lags_, kScalarCost * (1.5 * rows + 1.0), [&](Index first, Index count) {
    const double kept = kept_;
    const double scale = input_sizes_[input] / static_cast<double>(length_);
    std::array<double, kGroupOutputs> scales{};
    for (Index i = 0; i < rows; ++i) scales[i] = scale * output_sizes_(row + i, 0);
    const float* values = signal + first * FourierPoint::kNumbers;
    const Index stride = sums_.stride();
    double* sum = sums_.column(input * lags_ + first) + row;
    for (Index k = 0; k < count; ++k, values += FourierPoint::kNumbers, sum += stride) {
      for (Index i = 0; i < rows; i += Lane::kWidth) {  // a loop that compilers turn into one lane
        for (Index j = 0; j < Lane::kWidth; ++j) {
          (sum + i)[j] = kept * (sum + i)[j] + (scales.data() + i)[j] * (values + i)[j];
        }
      }
    }
  });
}

MarkovEstimate Correlations::markov() const {
  PaddedMatrix inverse(n_inputs(), n_inputs());
  if (count_ > 0) {
    Whitener inputs(n_inputs());
    inputs.input().assign(input_sums_);
    inputs.factorize();
    inputs.invert(inverse);
  }
  MarkovEstimate estimate{PaddedMatrix(sums_.rows(), sums_.cols()),
                          noise_factor() * inverse.matrix()};
  for (Index lag = 0; lag < lags_; ++lag) {
    multiply(at_lag(lag), inverse.weights(),
             estimate.parameters.out().slice(lag * n_inputs(), n_inputs()));
  }
  return estimate;
}

}  // namespace physmark::detail
