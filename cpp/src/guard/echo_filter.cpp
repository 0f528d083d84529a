#include "guard/echo_filter.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/knob.hpp"

namespace physmark::detail {
namespace {

// Echoes this many steps apart share next to none of the watermark.
constexpr Index kUnrelatedLag = 16;

// The slow mean speeds up while the error is this many times its usual size.
const double kMeanRate = knob("MR", 1.0 / 64);
const double kUpsetMeanRate = knob("UR", 1.0 / 8);
const double kUpsetError = knob("UE", 4.0);

const double kRecentRate = knob("RR", 1.0 / 8);
constexpr double kUsualRate = 1.0 / 512;
// The recent variance wanders by this share of the usual one with no change in the noise.
const double kRecentWander = knob("RW", 0.5);
// One sample moves a variance as at most this many times the size that it expects.
const double kLargestSurprise = knob("LS", 9.0);
// However quiet the readings become, the noise is never taken for less than this.
constexpr double kLeastVariance = 0.25;

}  // namespace

EchoFilter::EchoFilter(const Shape& shape)
    : shape_(shape),
      predictor_(shape),
      baseline_(Vector::Zero(shape.outputs)),
      echo_(baseline_),
      mean_rest_(baseline_),
      mean_echo_(baseline_),
      rest_(baseline_),
      centred_echo_(baseline_),
      white_rest_(baseline_),
      white_echo_(baseline_),
      unseen_(Matrix::Zero(shape.outputs, kMostMissing)),
      old_directions_(Matrix::Zero(shape.outputs, kUnrelatedLag)) {}

void EchoFilter::reset() noexcept {
  predictor_.lags = 0;
  mean_rest_.setZero();
  mean_echo_.setZero();
  old_directions_.setZero();
  mean_age_ = 0.0;
  recent_error_ = recent_variance_ = usual_variance_ = 1.0;
}

void EchoFilter::predict(const History& history) noexcept {
  if (!predictor_.exists()) return;
  const auto readings = history.readings.last(predictor_.lags);
  const auto watermarks = history.watermarks.last(predictor_.lags);
  for (Index i = 0; i < shape_.outputs; ++i) {
    const auto reading_weights = predictor_.reading_weights.col(i).head(readings.size());
    baseline_[i] = predictor_.offset[i] + reading_weights.dot(readings);
    echo_[i] = predictor_.watermark_weights.col(i).head(watermarks.size()).dot(watermarks);
    if (history.filled_for > 0) {
      const double own_work = reading_weights.dot(history.filled_echo.last(predictor_.lags));
      baseline_[i] -= own_work;
      echo_[i] += own_work;
    }
  }
}

bool EchoFilter::whiten(const Sensors& sensors) noexcept {
  const double slow_rate = young_rate(mean_age_, kMeanRate);
  const double rate = recent_error_ > kUpsetError ? std::max(slow_rate, kUpsetMeanRate) : slow_rate;
  Index missing = 0;
  channels_heard_ = 0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    rest_[i] = centred_echo_[i] = 0.0;
    if (!predictor_.uses(i)) continue;
    if (!sensors.present(i)) {
      ++missing;
      continue;
    }
    ++channels_heard_;
    const double rest = sensors.filter(i).deviation() - baseline_[i];
    rest_[i] = rest - mean_rest_[i];
    centred_echo_[i] = echo_[i] - mean_echo_[i];
    follow(mean_rest_[i], rest, rate);
    follow(mean_echo_[i], echo_[i], rate);
  }
  if (channels_heard_ == 0 || missing > kMostMissing) return false;

  for (Index i = 0; i < shape_.outputs; ++i) {
    const auto column = predictor_.whitener.col(i).head(i + 1);
    white_rest_[i] = column.dot(rest_.head(i + 1));
    white_echo_[i] = column.dot(centred_echo_.head(i + 1));
  }
  for (Index i = 0, done = 0; done < missing; ++i) {
    if (predictor_.uses(i) && !sensors.present(i)) project_out(i, done++);
  }
  return true;
}

void EchoFilter::project_out(Index output, Index earlier) noexcept {
  auto direction = unseen_.col(earlier);
  direction = predictor_.whitener.row(output);
  for (Index j = 0; j < earlier; ++j) direction -= unseen_.col(j).dot(direction) * unseen_.col(j);
  direction.normalize();
  white_rest_ -= direction.dot(white_rest_) * direction;
  white_echo_ -= direction.dot(white_echo_) * direction;
}

Echo EchoFilter::measure(const Sensors& sensors, double gain) noexcept {
  if (!predictor_.exists() || !whiten(sensors)) return {};

  const double echo_scale = gain * predictor_.real_share;
  const double length = white_echo_.norm();
  const double to_unit = length > 0.0 ? 1.0 / length : 0.0;
  double heard = 0.0;
  double error = 0.0;
  double old_noise = 0.0;
  double cosine = 0.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    const double direction = to_unit * white_echo_[i];
    const double residual = white_rest_[i] - echo_scale * white_echo_[i];
    double& old_direction = old_directions_(i, oldest_);
    heard += direction * white_rest_[i];
    error += square(residual);
    old_noise += old_direction * residual;
    cosine += old_direction * direction;
    old_direction = direction;
  }
  oldest_ = (oldest_ + 1) % kUnrelatedLag;
  if (!(error + length < kLargestValue)) {
    mean_rest_.setZero();
    mean_echo_.setZero();
    old_directions_.setZero();
    return {};
  }

  const Echo echo{
      .measured = true,
      .expected = predictor_.real_share * length,
      .heard = heard,
      .variance = std::max(usual_variance_, recent_variance_ - kRecentWander * usual_variance_),
      .overlap = square(cosine),
      .error = error / static_cast<double>(channels_heard_)};
  follow(recent_error_, echo.error, kRecentRate);
  if (length > 0.0) {
    const double noise = cosine != 0.0 ? old_noise : heard - echo_scale * length;
    judge_noise(square(noise), echo_scale * length);
  }
  return echo;
}

void EchoFilter::judge_noise(double noise_squared, double expected) noexcept {
  // Noise far above the echo gives next to no evidence, so the variance need not leap to it.
  const double largest = kLargestSurprise * (std::max(recent_variance_, usual_variance_) +
                                             std::max(square(expected), predictor_.echo_energy));
  follow(recent_variance_, std::min(noise_squared, largest), kRecentRate);
  if (recent_variance_ > kUpsetError * usual_variance_) return;
  follow(usual_variance_, std::min(noise_squared, kLargestSurprise * usual_variance_), kUsualRate);
  usual_variance_ = std::max(usual_variance_, kLeastVariance);
}

}  // namespace physmark::detail
