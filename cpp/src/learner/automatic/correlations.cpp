#include "learner/automatic/correlations.hpp"

#include <algorithm>
#include <cmath>

#include "common/products.hpp"
#include "common/whitener.hpp"

namespace physmark::detail {
namespace {

using FloatLane = LagSums::FloatLane;
constexpr Index kFloats = LagSums::kWidth;
constexpr double kScalarCost = 10.0;  // of an operation on one number

// A float would round away the share of one block in many more than this.
constexpr double kLongestMemoryInBlocks = 65'536.0;

/// A lane of values, each times its factor.
void set_lane(const double* values, const double* factors, float* lane) {
  for (Index i = 0; i < kFloats; ++i) lane[i] = static_cast<float>(values[i] * factors[i]);
}

}  // namespace

Correlations::Correlations(const LearnerSettings& settings)
    : length_(settings.lags + settings.block()),
      width_(std::min(settings.n_outputs, kFloats)),
      fading_(std::min(std::exp(-settings.fading_rate() * static_cast<double>(settings.block())),
                       1.0 - 1.0 / kLongestMemoryInBlocks)),
      sums_(settings.n_outputs, settings.n_inputs, settings.lags),
      input_sums_(settings.n_inputs, settings.n_inputs),
      block_input_sums_(input_sums_),
      largest_readings_(Vector::Zero(settings.n_outputs)),
      largest_watermarks_(Vector::Zero(settings.n_inputs)),
      correlation_times_(Vector::Ones(settings.n_outputs)),
      moments_(Eigen::MatrixXf::Zero(kFloats, 2)),
      reading_spectra_(Eigen::VectorXf::Zero(length_ * 2 * width_ + kFloats)) {}

void Correlations::start_block(const PaddedMatrix& input_sums, Index readings) noexcept {
  kept_ = weights_.count > 0 ? fading_ : 0.0;
  input_sums_.assign(input_sums_, kept_);
  input_sums_.add(input_sums);
  block_input_sums_.assign(input_sums);
  weights_.fade(kept_);
  weights_.add(readings);
}

void Correlations::add_block(Slices& slices, const Record& record,
                             SlicedFourier& fourier) noexcept {
  slices.stage([&] { find_sizes(slices, record); });
  slices.each((n_pairs() - 1) / kFloats + 1,
              [&](Index turn) { transform_watermarks(slices, record, fourier, turn * kFloats); });
  slices.each(sums_.lanes(), [&](Index lane) {
    slices.stage([&] { transform_readings(slices, record, fourier, lane); });
    slices.each(n_pairs(), [&](Index pair) { correlate(slices, fourier, lane, pair); });
  });
}

void Correlations::find_sizes(Slices& slices, const Record& record) noexcept {
  const auto widen = [](const double* values, Vector& largest) {
    largest = largest.cwiseMax(Eigen::Map<const Vector>(values, largest.size()).cwiseAbs());
  };
  const double cost = 15.0 * (largest_readings_.size() + n_inputs() + 10);
  slices.once(0.0, [&] {
    largest_readings_.setZero();
    largest_watermarks_.setZero();
  });
  slices.items(record.block(), cost, [&](Index age) {
    if (age >= record.fresh()) return;
    widen(record.reading(age), largest_readings_);
    widen(record.watermark(age), largest_watermarks_);
  });
  slices.once(4.0 * cost, [&] {
    sums_.outputs.widen(largest_readings_, kept_);
    sums_.inputs.widen(largest_watermarks_, kept_);
  });
}

// What is read past the last input has a factor of zero, or lands in a lane that is not kept.
void Correlations::transform_watermarks(Slices& slices, const Record& record,
                                        SlicedFourier& fourier, Index first_pair) noexcept {
  const Index pairs = std::min(kFloats, n_pairs() - first_pair);
  slices.items(length_, 3.0 * SlicedFourier::kPointCost + 2.0 * n_inputs(), [&](Index age) {
    float* point = fourier.point(age);
    if (age >= std::min(length_ - 1, record.fresh())) return FourierPoint().store(point);
    const double* watermark = record.watermark(age) + first_pair;
    const double* factors = sums_.inputs.inverses.data() + first_pair;
    set_lane(watermark, factors, point);
    set_lane(watermark + n_pairs(), factors + n_pairs(), point + kFloats);
  });
  fourier.transform(slices, 0, length_);
  slices.pieces(length_, 2.0 * kScalarCost * pairs, [&](Index first, Index count) {
    for (Index i = 0; i < pairs; ++i) {
      std::complex<float>* spectrum = fourier.kept((first_pair + i) * length_);
      for (Index k = first; k < first + count; ++k) {
        spectrum[k] = {fourier.point(k)[i], fourier.point(k)[kFloats + i]};
      }
    }
  });
}

// The reading of age i meets lag τ through the watermark of age i + τ. With that reading at place
// −i, the correlation is a circular convolution.
void Correlations::transform_readings(Slices& slices, const Record& record, SlicedFourier& fourier,
                                      Index lane) noexcept {
  const Index row = lane * kFloats;
  const Index rows = std::min(kFloats, correlation_times_.size() - row);
  slices.once(0.0, [&] { moments_.setZero(); });
  slices.items(length_, 2.0 * SlicedFourier::kPointCost + correlation_times_.size(),
               [&](Index age) {
                 float* point = fourier.point(age == 0 ? 0 : length_ - age);
                 FourierPoint().store(point);
                 if (age >= std::min(record.block(), record.fresh())) return;
                 set_lane(record.reading(age) + row, sums_.outputs.inverses.data() + row, point);
               });
  fourier.transform(slices, 0, length_);
  // Few outputs are packed closely: each lane that is stored overwrites the last one's spare end.
  slices.pieces(length_, 2.0 * SlicedFourier::kPointCost, [&](Index first, Index count) {
    FourierPoint moments = FourierPoint::load(moments_.data());
    for (Index k = first, width = width_; k < first + count; ++k) {
      const FourierPoint point = FourierPoint::load(fourier.point(k));
      float* place = reading_spectra_.data() + k * 2 * width;
      point.real.store(place);
      point.imag.store(place + width);
      const FloatLane power = point.norm();
      moments = {moments.real + power, multiply_add(power, power, moments.imag)};
    }
    moments.store(moments_.data());
  });
  // By Parseval's theorem. One block's |Y|⁴ is twice the squared spectrum, on average.
  slices.once(100.0 * rows, [&] {
    for (Index i = 0; i < rows; ++i) {
      const double power = moments_(i, 0);
      const double time = 0.5 * length_ * moments_(i, 1) / (power * power);
      correlation_times_[row + i] = time > 1.0 ? time : 1.0;
    }
  });
}

// The sums come in from memory while the transform is at work.
void Correlations::correlate(Slices& slices, SlicedFourier& fourier, Index lane,
                             Index pair) noexcept {
  const Index mate = pair + n_pairs();
  fourier.invert(slices, 0, length_, [&](Index first, Index count) {
    const Index width = width_;
    const float* readings = reading_spectra_.data() + first * 2 * width;
    const std::complex<float>* watermarks = fourier.kept(pair * length_ + first);
    float* point = fourier.point(first);
    for (Index k = 0; k < count; ++k, readings += 2 * width, point += FourierPoint::kNumbers) {
      const FourierPoint reading{FloatLane::load(readings), FloatLane::load(readings + width)};
      (reading * FourierPoint::all(watermarks[k])).store(point);
    }
    const Index input = 2 * first < length_ ? pair : mate;
    const Index lag = first & (length_ / 2 - 1);
    if (input < n_inputs() && lag < lags()) {
      sums_.prefetch(lane, input, lag, std::min(count, lags() - lag));
    }
  });
  slices.pieces(lags(), 3.0 * SlicedFourier::kPointCost, [&](Index first, Index count) {
    const double weight = 1.0 / static_cast<double>(length_);
    sums_.renew(lane, pair, kept_, weight, fourier.point(0), first, count);
    if (mate == n_inputs()) return;
    sums_.renew(lane, mate, kept_, weight, fourier.point(0) + kFloats, first, count);
  });
}

MarkovEstimate Correlations::markov() const {
  PaddedMatrix inverse(n_inputs(), n_inputs());
  if (count() > 0) {
    Whitener inputs(n_inputs());
    inputs.input().assign(input_sums_);
    inputs.factorize();
    inputs.invert(inverse);
  }
  const Index n_outputs = correlation_times_.size();
  MarkovEstimate estimate{PaddedMatrix(n_outputs, lags() * n_inputs()),
                          noise_factor() * inverse.matrix()};
  const Columns parameters = estimate.parameters.out();
  for (Index j = 0; j < n_inputs(); ++j) sums_.read(j, 0, parameters.slice(j, lags(), n_inputs()));
  PaddedMatrix sums(n_outputs, n_inputs());
  for (Index lag = 0; lag < lags(); ++lag) {
    const Columns at_lag = parameters.slice(lag * n_inputs(), n_inputs());
    std::copy_n(at_lag.data, at_lag.count * at_lag.stride, sums.column(0));
    multiply(sums.in(), inverse.weights(), at_lag);
  }
  return estimate;
}

}  // namespace physmark::detail
