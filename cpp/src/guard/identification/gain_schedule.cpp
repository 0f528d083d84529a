#include "guard/identification/gain_schedule.hpp"

#include <algorithm>
#include <limits>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

constexpr double kNoPoint = std::numeric_limits<double>::quiet_NaN();
/// Rate of the recent gain, per frame. This and the next are fitted on the neutraliser's ramps.
constexpr double kRecentGainRate = 1.0 / 32;
/// The most by which the gain in use may exceed it (ratio).
constexpr double kLargestRise = 1.25;

/// A command reaches a new operating point before the plant does. Too low a gain only slows the
/// test, while too high a one raises the alarm.
double limit_rise(double gain, double& recent) {
  exponential_average(recent, std::abs(gain), recent > 0.0 ? kRecentGainRate : 1.0);
  return std::clamp(gain, -kLargestRise * recent, kLargestRise * recent);
}

}  // namespace

GainSchedule::GainSchedule(const Shape& shape)
    : curves_(static_cast<std::size_t>(shape.inputs)),
      points_(Vector::Constant(shape.inputs, kNoPoint)),
      gains_(Vector::Ones(shape.inputs)),
      watermarks_(shape.inputs, shape.reach + shape.lags),
      past_points_(watermarks_),
      hold_points_(points_),
      stall_(shape),
      error_(Vector::Zero(shape.outputs)),
      echo_(error_),
      unit_echo_(error_),
      assumed_echo_(error_) {}

void GainSchedule::take(std::span<const double> points) noexcept {
  if (points.empty()) return;
  active_ = true;
  const bool fits = points.size() == 1 || points.size() == curves_.size();
  for (std::size_t j = 0; j < curves_.size(); ++j) {
    const double point = fits ? points[points.size() == 1 ? 0 : j] : kNoPoint;
    points_[static_cast<Index>(j)] = std::abs(point) < kLargestValue ? point : kNoPoint;
  }
}

void GainSchedule::start_hold(bool trusted) noexcept {
  hold_points_ = points_;
  bool any_learned = false;
  for (Index j = 0; j < gains_.size(); ++j) {
    Curves& curves = curves_[static_cast<std::size_t>(j)];
    curves.fine.follow(points_[j]);
    curves.coarse.follow(points_[j]);
    const auto estimate = curves.estimate(points_[j]);
    const bool learned = estimate || !curves.fine.empty() || !curves.coarse.empty();
    any_learned |= learned;
    // An input needs some gain for the model to learn it at all.
    gains_[j] = learned ? 0.0 : 1.0;
    if (estimate) gains_[j] = limit_rise(estimate->gain, curves.recent_gain);
  }
  // That model has an average gain, which may be wrong at any one point.
  if (trusted && !any_learned) gains_.setZero();
}

void GainSchedule::end_hold(const Vector& watermark) noexcept {
  watermarks_.push(watermark.data());
  past_points_.push(hold_points_.data());
}

void GainSchedule::learn(const JointResidual& joint, const LagWindow& acting,
                         bool proved) noexcept {
  const ArxModel& model = joint.model;
  const Index m = error_.size();
  const Index p = gains_.size();
  // This frame counts too, so that a wild one has little weight.
  const double energy = joint.residual.squaredNorm() / static_cast<double>(m);
  exponential_average(loudness_, std::max(energy, 1.0), kRecentRate);
  error_ = joint.residual - model.shrinkage * joint.echo;

  for (Index j = 0; j < p; ++j) {
    Curves& curves = curves_[static_cast<std::size_t>(j)];
    const Index arrival = joint.equalizer.inputs[static_cast<std::size_t>(j)].arrival;
    const double point = past_points_.at(arrival, j);
    const auto fine = curves.fine.estimate(point);
    if (fine && (!proved || fine->settled())) continue;
    const auto coarse = fine ? std::nullopt : curves.coarse.estimate(point);
    if (coarse && !proved) continue;
    whiten_echo(model, j, watermarks_, unit_echo_);
    whiten_echo(model, j, acting, assumed_echo_);
    const double size = unit_echo_.squaredNorm();
    const double matched = unit_echo_.dot(error_ + assumed_echo_);
    if (!(size > 0.0 && size + std::abs(matched) < kLargestValue)) continue;
    curves.fine.add(point, size / loudness_, matched / loudness_);
    if (fine || (coarse && coarse->settled())) continue;
    curves.coarse.add(point, size / loudness_, matched / loudness_);
  }
}

void GainSchedule::test_for_stall(const JointResidual& joint) noexcept {
  if (!points_.hasNaN()) stall_.add(joint.residual, watermarks_, joint.model.dead_times);
}

void GainSchedule::whiten_echo(const ArxModel& model, Index input, const LagWindow& watermarks,
                               Vector& white) noexcept {
  for (Index i = 0; i < echo_.size(); ++i) {
    double echo = 0.0;
    for (Index lag = 0; lag < model.lags; ++lag) {
      echo += model.watermark_weights(lag * gains_.size() + input, i) *
              watermarks.at(model.dead_times[input] + lag, input);
    }
    echo_[i] = model.shrinkage * echo;
    white[i] = model.whitener.col(i).head(i + 1).dot(echo_.head(i + 1));
  }
}

void GainSchedule::discard_unverified() noexcept {
  if (!active_) return;
  for (Curves& curves : curves_) {
    curves.fine.discard_unverified();
    curves.coarse.discard_unverified();
  }
}

void GainSchedule::forget_gains() noexcept {
  for (Curves& curves : curves_) {
    curves.fine.forget_gains();
    curves.coarse.forget_gains();
    curves.recent_gain = 0.0;
  }
}

}  // namespace physmark::detail
