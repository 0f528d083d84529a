#include "guard/watermark/target_delay.hpp"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>

#include "guard/detection/forecast.hpp"
#include "guard/frame_clock.hpp"

namespace physmark::detail {
namespace {

/// The 95th percentile of the delay, over its median. This and the next are fitted
/// on an ideal channel.
constexpr double kSlowOverMedian = 1.8;
/// A quiet guard's mean power over a steady one's, if the amplitude leaves it room.
constexpr double kQuietOverSteady = 0.25;
/// The quiet power is rounded up to this many grades for each doubling. Louder ones are whole
/// doublings above it, so that the size tells little of the score.
constexpr double kPowerGrades = 8.0;
/// A power this near the next doubling is rounded up to it, and any other down.
constexpr double kRoundUp = 0.25;
/// The least power: 1/256 of the amplitude.
constexpr double kLeastPower = -16.0;

}  // namespace

double cost_of_target(double hold, double delay, double target) {
  const double steady_power = kSlowOverMedian * delay / target;
  if (!(steady_power <= 1.0)) return kInfinity;
  return hold * steady_power * std::min(kQuietOverSteady + square(steady_power), 1.0);
}

TargetDelay::TargetDelay(const Vector& targets) : shortest_(targets.minCoeff()) {
  if (targets.size() > 1) plans_.emplace_back(kInfinity);
  for (const double target : targets) plans_.emplace_back(target);
}

void TargetDelay::bound(MonitorBank& monitors, Index hold) const noexcept {
  const auto steps = static_cast<double>(hold);
  for (std::size_t i = 0; i < plans_.size(); ++i) {
    const double target = i == 0 ? shortest_ : plans_[i].target();
    // The inverse of FrameClock::limit_in_steps.
    const double limit =
        std::floor((limit_for_delay(target) + 1.0 - kMostExtraSteps) / steps) - 1.0;
    monitors.set_quiet_bounds(i,
                              {.delay = target / (kSlowOverMedian * steps), .blind_limit = limit});
  }
}

void TargetDelay::replan(const MonitorBank& monitors) noexcept {
  for (std::size_t i = 0; i < plans_.size(); ++i) plans_[i].update(monitors.all()[i]);
}

double TargetDelay::choose_share(const MonitorBank& monitors, bool full_power) noexcept {
  replan(monitors);
  double least = -kInfinity;
  Index open_frames = 0;  // from a watermark to the bet on it
  for (std::size_t i = 0; i < plans_.size(); ++i) {
    const Monitor& monitor = monitors.all()[i];
    if (monitor.evidence().just_weighed()) plans_[i].add(monitor);
    if (!monitor.absent()) least = std::max(least, plans_[i].least());
    open_frames = std::max(open_frames, static_cast<Index>(monitor.cusum().design().lags) +
                                            monitor.trusted().model().longest_dead_time + 1);
  }
  // With every targeted sensor absent, nothing says how quiet it may be.
  if (full_power || least == -kInfinity) least = 0.0;
  least = std::ceil(kPowerGrades * std::max(least, kLeastPower)) / kPowerGrades;
  double wanted = is_watching(monitors.status()) ? least : 0.0;
  for (std::size_t i = 0; i < plans_.size(); ++i) {
    const Monitor& monitor = monitors.all()[i];
    if (!monitor.absent()) wanted = std::max(wanted, plans_[i].wanted(monitor, least));
  }
  const double power =
      wanted < 0.0 ? std::min(least + std::floor(wanted - least + kRoundUp), 0.0) : 0.0;
  if (std::exchange(least_, least) != least) quieting_.least_power = std::exp2(least);
  if (std::exchange(power_, power) != power) share_ = std::exp2(0.5 * power);

  if (due_in_ == 0 && quieting_.was_active != quieting_.active()) due_in_ = open_frames + 1;
  if (due_in_ == 1) quieting_.was_active = !quieting_.was_active;
  if (due_in_ > 0) --due_in_;
  quieting_.frames_at_full = power == 0.0 ? quieting_.frames_at_full + 1.0 : 0.0;
  return share_;
}

bool TargetDelay::any_missed(const MonitorBank& monitors) const {
  for (std::size_t i = 0; i < plans_.size(); ++i) {
    const Monitor& monitor = monitors.all()[i];
    if (!plans_[i].has_target() || monitor.absent()) continue;
    if (!monitor.has_model() || plans_[i].missed()) return true;
  }
  return false;
}

}  // namespace physmark::detail
