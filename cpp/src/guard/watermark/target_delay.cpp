#include "guard/watermark/target_delay.hpp"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>

#include "guard/averages.hpp"
#include "guard/detection/forecast.hpp"
#include "guard/frame_clock.hpp"

namespace physmark::detail {
namespace {

/// The 95th percentile of a steady watermark's delay, over its median. This and the next are fitted
/// on an ideal channel.
constexpr double kSlowOverMedian = 1.8;
/// A quiet guard's mean power over a steady one's, if the amplitude leaves it room.
constexpr double kQuietOverSteady = 0.25;
/// A quiet guard's median delay, as a share of its target. Fitted on the process loops.
constexpr double kMedianOfTarget = 0.5;
/// The watermark is lowered once the model's rows have had this much echo for each of its weights,
/// in noise variances. Derived: estimation error is then under 7% of the echo.
constexpr double kEchoPerWeight = 15.0;

bool is_well_known(const ArxModel& model) {
  const auto weights = static_cast<double>(model.dead_times.size() * model.lags);
  return model.rows * model.echo_energy >= kEchoPerWeight * weights;
}

/// Adds what a monitor needs of the next frame's watermark.
void add_request(const Monitor& monitor, const SizePlan& plan, PowerRequest& request) {
  const Evidence& evidence = monitor.evidence();
  const double lags = monitor.cusum().design().lags;
  request.open_frames =
      std::max(request.open_frames,
               static_cast<Index>(lags) + monitor.trusted().model().longest_dead_time + 1);
  if (monitor.absent()) return;
  if (monitor.gain() && monitor.gain()->in_doubt()) request.now = 0.0;
  if (plan.has_target() && monitor.status() != Status::watching) request.now = 0.0;
  if (!monitor.has_model() && !plan.has_target()) return;
  // A louder watermark must arrive, and be bet on, before it helps a proof.
  const double helps_at = static_cast<double>(evidence.step()) + evidence.lowered().lag() + lags;
  plan.ask(monitor.suspicion(), evidence.deadline().used_by(helps_at), evidence.step(), request);
}

}  // namespace

double cost_of_target(double hold, double delay, double target) {
  const double steady_power = kSlowOverMedian * delay / target;
  if (!(steady_power <= 1.0)) return kInfinity;
  return hold * steady_power * std::min(kQuietOverSteady + square(steady_power), 1.0);
}

TargetDelay::TargetDelay(const Vector& targets) : shortest_(targets.minCoeff()) {
  if (targets.size() > 1) plans_.push_back({SizePlan(kInfinity)});
  for (const double target : targets) plans_.push_back({SizePlan(target)});
}

void TargetDelay::bound(MonitorBank& monitors, Index hold) const noexcept {
  const auto steps = static_cast<double>(hold);
  for (std::size_t i = 0; i < plans_.size(); ++i) {
    const double target = i == 0 ? shortest_ : plans_[i].size.target();
    // The inverse of FrameClock::limit_in_steps.
    const double limit =
        std::floor((limit_for_delay(target) + 1.0 - kMostExtraSteps) / steps) - 1.0;
    monitors.set_quiet_bounds(i, {.delay = kMedianOfTarget * target / steps, .blind_limit = limit});
  }
}

void TargetDelay::replan(const MonitorBank& monitors) noexcept {
  for (std::size_t i = 0; i < plans_.size(); ++i) {
    const Monitor& monitor = monitors.all()[i];
    const Evidence& evidence = monitor.evidence();
    SizePlan& plan = plans_[i].size;
    if (!monitor.has_model()) plan.withdraw();
    const auto planned = std::exchange(plans_[i].forecasts, evidence.forecasts());
    if (planned == evidence.forecasts() || !monitor.has_model() || !plan.has_target()) continue;
    const Tracker& trusted = monitor.trusted();
    plan.update(monitor.cusum(), evidence.profile(trusted), evidence.hindrance(trusted),
                evidence.lowered().lag(), evidence.lowered().energy_share());
    if (!is_well_known(trusted.model())) plan.withdraw();
  }
}

double TargetDelay::choose_share(const MonitorBank& monitors, bool full_power) noexcept {
  replan(monitors);
  PowerRequest request;
  for (std::size_t i = 0; i < plans_.size(); ++i) {
    const Monitor& monitor = monitors.all()[i];
    const Evidence& evidence = monitor.evidence();
    if (evidence.just_weighed()) {
      const bool quiet = quieting_.frames_quiet > evidence.lowered().lag();
      plans_[i].size.add(monitor.cusum(), monitor.trusted().echo(), quiet, evidence.step());
    }
    add_request(monitor, plans_[i].size, request);
  }
  // With every targeted sensor absent, nothing says how quiet it may be.
  if (full_power || request.least == -kInfinity) request.least = 0.0;
  if (!is_watching(monitors.status())) request.now = 0.0;
  control_.follow(request, quieting_);
  return control_.share();
}

bool TargetDelay::any_missed(const MonitorBank& monitors) const {
  for (std::size_t i = 0; i < plans_.size(); ++i) {
    const Monitor& monitor = monitors.all()[i];
    const SizePlan& plan = plans_[i].size;
    if (!plan.has_target() || monitor.absent()) continue;
    if (!monitor.has_model() || plan.out_of_reach()) return true;
  }
  return false;
}

}  // namespace physmark::detail
