#include "guard/detection/matched_filter.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "guard/averages.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

MatchedFilter::MatchedFilter(const Shape& shape)
    : shape_(shape),
      model_(shape),
      baseline_(Vector::Zero(shape.outputs)),
      echo_(baseline_),
      mean_residual_(baseline_),
      mean_echo_(baseline_),
      residual_(baseline_),
      centred_echo_(baseline_),
      white_residual_(baseline_),
      white_echo_(baseline_),
      unseen_(Matrix::Zero(shape.outputs, tuning::kMostMissing)),
      old_directions_(Matrix::Zero(shape.outputs, tuning::kUnrelatedLag)),
      robust_(shape.outputs) {}

void MatchedFilter::doubt(double shrinkage) noexcept {
  if (!(shrinkage < model_.shrinkage)) return;
  model_.echo_energy *= square(shrinkage / model_.shrinkage);
  model_.shrinkage = shrinkage;
}

void MatchedFilter::reset() noexcept {
  model_.lags = 0;
  mean_residual_.setZero();
  mean_echo_.setZero();
  old_directions_.setZero();
  mean_age_ = 0.0;
  noise_ = {};
  robust_.reset();
}

void MatchedFilter::absorb_shift(Index output, double shift) noexcept {
  // A leap of a channel's mean is only a change of origin, and must not show in z.
  if (model_.uses(output)) mean_residual_[output] -= shift;
  for (Index lag = 0; lag < model_.lags; ++lag) {
    mean_residual_ += shift * model_.reading_weights.row(lag * shape_.outputs + output).transpose();
  }
}

void MatchedFilter::predict(const History& history, const Sensors& sensors) noexcept {
  if (!model_.exists()) return;
  const auto readings = history.readings.last(model_.lags);
  const auto watermarks = history.watermarks.last(model_.lags);
  for (Index i = 0; i < shape_.outputs; ++i) {
    if (sensors.filter(i).shift() != 0.0) absorb_shift(i, sensors.filter(i).shift());
    const auto reading_weights = model_.reading_weights.col(i).head(readings.size());
    baseline_[i] = model_.offset[i] + reading_weights.dot(readings);
    echo_[i] = model_.watermark_weights.col(i).head(watermarks.size()).dot(watermarks);
    if (history.filled_for > 0) {
      const double own_work = reading_weights.dot(history.filled_echo.last(model_.lags));
      baseline_[i] -= own_work;
      echo_[i] += own_work;
    }
  }
}

bool MatchedFilter::whiten(const Sensors& sensors) noexcept {
  const double slow_rate = young_rate(mean_age_, tuning::kMeanRate);
  const double rate = noise_.upset() ? std::max(slow_rate, tuning::kUpsetMeanRate) : slow_rate;
  Index missing = 0;
  channels_present_ = 0;
  transient_ = steady_ = 0.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    residual_[i] = centred_echo_[i] = 0.0;
    if (!model_.uses(i)) continue;
    if (!sensors.present(i)) {
      ++missing;
      continue;
    }
    ++channels_present_;
    transient_ += sensors.filter(i).transient().excess();
    steady_ += sensors.filter(i).transient().steady() ? 1.0 : 0.0;
    const double residual = sensors.filter(i).deviation() - baseline_[i];
    residual_[i] = residual - mean_residual_[i];
    centred_echo_[i] = echo_[i] - mean_echo_[i];
    exponential_average(mean_residual_[i], residual, rate);
    exponential_average(mean_echo_[i], echo_[i], rate);
  }
  if (channels_present_ == 0 || missing > tuning::kMostMissing) return false;

  for (Index i = 0; i < shape_.outputs; ++i) {
    const auto column = model_.whitener.col(i).head(i + 1);
    white_residual_[i] = column.dot(residual_.head(i + 1));
    white_echo_[i] = column.dot(centred_echo_.head(i + 1));
  }
  for (Index i = 0, done = 0; done < missing; ++i) {
    if (model_.uses(i) && !sensors.present(i)) project_out(i, done++);
  }
  return true;
}

void MatchedFilter::project_out(Index output, Index earlier) noexcept {
  auto direction = unseen_.col(earlier);
  direction = model_.whitener.row(output);
  for (Index j = 0; j < earlier; ++j) direction -= unseen_.col(j).dot(direction) * unseen_.col(j);
  direction.normalize();
  white_residual_ -= direction.dot(white_residual_) * direction;
  white_echo_ -= direction.dot(white_echo_) * direction;
}

double MatchedFilter::repeat_surprise(const Sensors& sensors) const noexcept {
  double surprise = 0.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    if (!model_.uses(i) || !sensors.present(i)) continue;
    if (sensors.filter(i).repeats() < 2.0) return std::numeric_limits<double>::infinity();
    surprise = std::max(surprise, sensors.filter(i).repeat_surprise());
  }
  // Only a truly coarse sensor needs the limit: it fades as repeats grow rarer than one in two.
  return surprise * (1.0 + tuning::kRepeatLimitFade * square(surprise));
}

Echo MatchedFilter::measure(const Sensors& sensors, double gain) noexcept {
  if (!model_.exists() || !whiten(sensors)) return {};

  const double echo_scale = gain * model_.shrinkage;
  const auto channels = static_cast<double>(channels_present_);
  const double least_variance =
      noise_.usual() * (1.0 + tuning::kTransientVariance * transient_ / channels);
  const FilterOutput robust =
      robust_.filter(white_residual_, white_echo_, echo_scale, &old_directions_(0, oldest_),
                     least_variance, noise_.usual_error() * std::sqrt(channels));
  const double length = white_echo_.norm();
  const double to_unit = length > 0.0 ? 1.0 / length : 0.0;
  double output = 0.0;
  double error = 0.0;
  double old_noise = 0.0;
  double cosine = 0.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    const double direction = to_unit * white_echo_[i];
    const double innovation = white_residual_[i] - echo_scale * white_echo_[i];
    double& old_direction = old_directions_(i, oldest_);
    output += direction * white_residual_[i];
    error += square(innovation);
    old_noise += old_direction * innovation;
    cosine += old_direction * direction;
    old_direction = direction;
  }
  oldest_ = (oldest_ + 1) % tuning::kUnrelatedLag;
  if (!(error + length < kLargestValue)) {
    mean_residual_.setZero();
    mean_echo_.setZero();
    old_directions_.setZero();
    robust_.reset();
    return {};
  }

  const NoiseSample sample{
      .along = square(cosine != 0.0 ? old_noise : output - echo_scale * length),
      .error = error / channels,
      .output = square(output),
      .expected = square(echo_scale * length),
      .echo_energy = model_.echo_energy};
  const Echo echo{.measured = true,
                  .expected = model_.shrinkage * length,
                  .output = output,
                  .variance = std::max(noise_.recent(), least_variance),
                  .nominal_variance = std::max(noise_.nominal(), least_variance),
                  .robust = robust,
                  .steady_share = steady_ / channels,
                  .channels = channels,
                  .error = sample.error,
                  .overlap = square(cosine),
                  .most_evidence = repeat_surprise(sensors)};
  if (length > 0.0) noise_.add(sample);
  return echo;
}

}  // namespace physmark::detail
