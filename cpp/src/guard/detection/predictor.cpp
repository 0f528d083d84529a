#include "guard/detection/predictor.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "common/lane.hpp"
#include "guard/averages.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {
namespace {

/// The most missing channels with which a frame still gives evidence. Each costs a projection.
constexpr Index kMostMissing = 4;

}  // namespace

Predictor::Predictor(const Shape& shape)
    : shape_(shape),
      model_(shape),
      history_(shape),
      gaps_(shape.lags),
      delayed_(Vector::Zero(shape.lags * shape.inputs)),
      baseline_(Vector::Zero(shape.outputs)),
      echo_(baseline_),
      mean_residual_(baseline_),
      mean_echo_(baseline_),
      white_residual_(baseline_),
      white_echo_(baseline_),
      unseen_(Matrix::Zero(shape.outputs, std::min(shape.outputs - 1, kMostMissing))) {}

void Predictor::restart_from(const Predictor& other) noexcept {
  model_.lags = 0;
  history_ = other.history_;
  gaps_ = other.gaps_;
  mean_residual_.setZero();
  mean_echo_.setZero();
  mean_age_ = 0.0;
}

void Predictor::forget() noexcept {
  restart_from(*this);
  history_.readings.clear();
  history_.filled_echo.clear();
  gaps_ = GapTracker(shape_.lags);
}

void Predictor::adopt(ArxModel& model, bool proved, const LagWindow* held_watermarks) noexcept {
  // Away from the operating point two models differ by an offset, which must not show in z. But an
  // unproved one may have been fitted to garbage.
  const bool replaces = model_.exists() && (proved || held_watermarks != nullptr) &&
                        in_force("same level after a refit");
  if (replaces) add_level(1.0, held_watermarks);
  std::swap(model_, model);
  if (replaces) add_level(-1.0, held_watermarks);
}

/// Adds what the model predicts of the present level to the slow means.
void Predictor::add_level(double sign, const LagWindow* held_watermarks) noexcept {
  if (held_watermarks != nullptr) {
    predict(*held_watermarks);
    mean_residual_ += sign * baseline_;
    mean_echo_ -= sign * echo_;
    return;
  }
  mean_residual_ += sign * model_.offset;
  for (Index i = 0; i < shape_.outputs; ++i) {
    double sum = 0.0;
    for (Index age = 0; age <= shape_.lags; ++age) sum += history_.readings.at(age, i);
    add_response_to(i, sign * sum / static_cast<double>(shape_.lags + 1));
  }
}

/// The same of one reading that has long stood at this `level`.
void Predictor::add_response_to(Index output, double level) noexcept {
  for (Index lag = 0; lag < model_.lags; ++lag) {
    mean_residual_ += level * model_.reading_weights.row(lag * shape_.outputs + output).transpose();
  }
}

void Predictor::update(const SensorView& sensors, const LagWindow& watermarks) noexcept {
  for (Index i = 0; i < shape_.outputs; ++i) {
    // A leap of a channel's mean is only a change of origin, and must not show in z.
    const double shift = sensors.filter(i).shift();
    if (shift == 0.0 || !in_force("change of origin")) continue;
    history_.readings.lower(i, shift);
    if (model_.exists() && model_.uses(i)) mean_residual_[i] -= shift;
    add_response_to(i, shift);
  }
  gaps_.add(sensors.any_present());
  if (model_.exists()) predict(watermarks);
  usable_ = model_.exists() && gaps_.settled(model_.lags) && whiten(sensors);
  record(sensors);
}

void Predictor::predict(const LagWindow& watermarks) noexcept {
  const bool delayed = model_.longest_dead_time > 0;
  if (delayed) watermarks.gather(0, model_.lags, model_.dead_times, delayed_.data());
  const double* recent = delayed ? delayed_.data() : watermarks.from_age(0);
  const Index readings = model_.lags * shape_.outputs;
  for (Index i = 0; i < shape_.outputs; ++i) {
    const double* reading_weights = &model_.reading_weights(0, i);
    baseline_[i] = model_.offset[i] + dot(reading_weights, history_.readings.from_age(0), readings);
    echo_[i] = dot(&model_.watermark_weights(0, i), recent, model_.lags * shape_.inputs);
    if (history_.filled_for > 0) {
      echo_[i] += dot(reading_weights, history_.filled_echo.from_age(0), readings);
    }
  }
}

bool Predictor::whiten(const SensorView& sensors) noexcept {
  const bool far_off = recent_size_ > kBurstVarianceRatio && in_force("quick mean");
  const double rate = std::max(young_rate(mean_age_, kMeanRate), far_off ? kRecentRate : 0.0);
  double* residuals = white_residual_.data();
  double* echoes = white_echo_.data();
  Index missing = 0;
  double present = 0.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    residuals[i] = echoes[i] = 0.0;
    missing += model_.uses(i) && !sensors.present(i) ? 1 : 0;
    if (!model_.uses(i) || !sensors.present(i)) continue;
    present += 1.0;
    residuals[i] = sensors.filter(i).deviation() - baseline_[i] - mean_residual_[i];
    echoes[i] = echo_[i] - mean_echo_[i];
    mean_residual_[i] = flushed(mean_residual_[i] + rate * residuals[i]);
    mean_echo_[i] = flushed(mean_echo_[i] + rate * echoes[i]);
  }
  if (present == 0.0 || missing > kMostMissing) return false;

  double residual_size = 0.0;
  double echo_size = 0.0;
  // The whitener is triangular, so it can work in place from the last channel back.
  for (Index i = shape_.outputs - 1; i >= 0; --i) {
    const double* column = &model_.whitener(0, i);
    residuals[i] = column[i] * residuals[i] + (i > 0 ? dot(column, residuals, i) : 0.0);
    echoes[i] = column[i] * echoes[i] + (i > 0 ? dot(column, echoes, i) : 0.0);
    residual_size += square(residuals[i]);
    echo_size += square(echoes[i]);
  }
  for (Index i = 0, done = 0; done < missing; ++i) {
    if (model_.uses(i) && !sensors.present(i)) project_out(i, done++);
  }
  const double size = residual_size / (present + model_.echo_energy);
  exponential_average(recent_size_, std::min(kLargestSquaredError, size), kRecentRate);
  if (!(echo_size < kLargestValue)) {
    mean_echo_.setZero();
    white_echo_.setZero();
  }
  if (!(residual_size < kLargestValue)) mean_residual_.setZero();
  return residual_size < kLargestValue;
}

void Predictor::project_out(Index output, Index earlier) noexcept {
  auto direction = unseen_.col(earlier);
  direction = model_.whitener.row(output);
  for (Index j = 0; j < earlier; ++j) direction -= unseen_.col(j).dot(direction) * unseen_.col(j);
  direction.normalize();
  white_residual_ -= direction.dot(white_residual_) * direction;
  white_echo_ -= direction.dot(white_echo_) * direction;
}

void Predictor::record(const SensorView& sensors) noexcept {
  // The vectors of the prediction are free now, and are reused for the history's two parts.
  const bool was_filled = history_.filled_for > 0;
  history_.filled_for -= was_filled ? 1 : 0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    const ChannelFilter& channel = sensors.filter(i);
    const double baseline = baseline_[i] + mean_residual_[i];
    const double echo = echo_[i] - mean_echo_[i];
    baseline_[i] = sensors.present(i) || !sensors.dead(i) ? channel.deviation() : 0.0;
    echo_[i] = 0.0;
    if (sensors.present(i) || !model_.exists() || !model_.uses(i)) continue;
    // Over a long gap, an unstable model's predictions would grow without bound.
    const double range = channel.usual_range();
    if (!(std::abs(baseline - channel.deviation()) <= 2.0 * range)) continue;
    baseline_[i] = flushed(baseline);
    echo_[i] = std::abs(echo) <= range ? flushed(echo) : 0.0;
    history_.filled_for = shape_.lags + 1;
  }
  history_.readings.push(baseline_.data());
  if (was_filled || history_.filled_for > 0) history_.filled_echo.push(echo_.data());
}

}  // namespace physmark::detail
