#include "guard/echo_filter.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

// Echoes this many steps apart share next to none of the watermark.
constexpr Index kUnrelatedLag = 16;

// The slow mean speeds up during an upset.
constexpr double kMeanRate = 1.0 / 64;
constexpr double kUpsetMeanRate = 1.0 / 8;

// What a unit of unrest adds to the noise variance. A slow error counts many times over.
constexpr double kUnrestVariance = 1.5;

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
      old_directions_(Matrix::Zero(shape.outputs, kUnrelatedLag)),
      wary_(shape.outputs) {}

void EchoFilter::doubt(double real_share) noexcept {
  if (!(real_share < predictor_.real_share)) return;
  predictor_.echo_energy *= square(real_share / predictor_.real_share);
  predictor_.real_share = real_share;
}

void EchoFilter::reset() noexcept {
  predictor_.lags = 0;
  mean_rest_.setZero();
  mean_echo_.setZero();
  old_directions_.setZero();
  mean_age_ = 0.0;
  noise_ = {};
  wary_.reset();
}

void EchoFilter::follow_shift(Index output, double shift) noexcept {
  // A leap of a channel's mean is only a change of origin, and must not show in z.
  if (predictor_.uses(output)) mean_rest_[output] -= shift;
  for (Index lag = 0; lag < predictor_.lags; ++lag) {
    mean_rest_ += shift * predictor_.reading_weights.row(lag * shape_.outputs + output).transpose();
  }
}

void EchoFilter::predict(const History& history, const Sensors& sensors) noexcept {
  if (!predictor_.exists()) return;
  const auto readings = history.readings.last(predictor_.lags);
  const auto watermarks = history.watermarks.last(predictor_.lags);
  for (Index i = 0; i < shape_.outputs; ++i) {
    if (sensors.filter(i).shift() != 0.0) follow_shift(i, sensors.filter(i).shift());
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
  const double rate = noise_.upset() ? std::max(slow_rate, kUpsetMeanRate) : slow_rate;
  Index missing = 0;
  channels_heard_ = 0;
  unrest_ = steady_ = 0.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    rest_[i] = centred_echo_[i] = 0.0;
    if (!predictor_.uses(i)) continue;
    if (!sensors.present(i)) {
      ++missing;
      continue;
    }
    ++channels_heard_;
    unrest_ += sensors.filter(i).unrest().excess();
    steady_ += sensors.filter(i).unrest().steady() ? 1.0 : 0.0;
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

double EchoFilter::repeat_surprise(const Sensors& sensors) const noexcept {
  double surprise = 0.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    if (!predictor_.uses(i) || !sensors.present(i)) continue;
    if (sensors.filter(i).repeats() < 2.0) return std::numeric_limits<double>::infinity();
    surprise = std::max(surprise, sensors.filter(i).repeat_surprise());
  }
  // Only a truly coarse sensor needs the limit: it fades as repeats grow rarer than one in two.
  return surprise * (1.0 + 8.0 * square(surprise));
}

Echo EchoFilter::measure(const Sensors& sensors, double gain) noexcept {
  if (!predictor_.exists() || !whiten(sensors)) return {};

  const double echo_scale = gain * predictor_.real_share;
  const auto channels = static_cast<double>(channels_heard_);
  const double least_variance = noise_.usual() * (1.0 + kUnrestVariance * unrest_ / channels);
  const Look wary = wary_.look(white_rest_, white_echo_, echo_scale, &old_directions_(0, oldest_),
                               least_variance, noise_.usual_error() * std::sqrt(channels));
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
    wary_.reset();
    return {};
  }

  const NoiseSample sample{.along = square(cosine != 0.0 ? old_noise : heard - echo_scale * length),
                           .error = error / channels,
                           .heard = square(heard),
                           .expected = square(echo_scale * length),
                           .echo_energy = predictor_.echo_energy};
  const Echo echo{.measured = true,
                  .expected = predictor_.real_share * length,
                  .heard = heard,
                  .variance = std::max(noise_.recent(), least_variance),
                  .bold_variance = std::max(noise_.bold(), least_variance),
                  .wary = wary,
                  .steady_share = steady_ / channels,
                  .channels = channels,
                  .error = sample.error,
                  .overlap = square(cosine),
                  .most_evidence = repeat_surprise(sensors)};
  if (length > 0.0) noise_.add(sample);
  return echo;
}

}  // namespace physmark::detail
