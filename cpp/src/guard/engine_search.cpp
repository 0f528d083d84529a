#include <algorithm>
#include <limits>

#include "guard/engine.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

bool GuardEngine::scanning() const {
  return choosing_hold() || scanned_for_ < scan_.tour() || any_of_monitors(&Monitor::has_candidate);
}

void GuardEngine::search() noexcept {
  const bool choosing = choosing_hold();
  const bool wanted = scanning();
  if (!wanted && !budget_) return;
  const auto signals = screened_signals();
  if (budget_ && needs_.overdue == 0) budget_->slow_cost().add(signals);
  if (!wanted || !sensors_.any_delivered()) return;

  scanned_for_ += 1.0;
  if (choosing) hold_choice_->add(signals);
  if (!scan_.add(signals)) return;
  if (const auto tap = dead_times_.update(scan_, longest_dead_time(scan_.sensor()))) open_tap(*tap);
  if (!choosing) return;
  hold_choice_->note(scan_, channel(scan_.sensor()).expected_delay);
  const auto share = budget_ ? std::optional(budget_->response_share()) : std::nullopt;
  const ArxModel& model = joint().learner().model();
  next_hold_ =
      hold_choice_->better(share, model.exists() && model.echo_energy > 0.0).value_or(hold_);
}

/// A replay of live readings looks like a new dead time, and must not be learned as one.
Index GuardEngine::longest_dead_time(Index sensor) const {
  const Monitor& own = monitor_of(sensor);
  const Monitor& monitor = own.mode() == Mode::learning ? joint() : own;
  if (!monitor.relearning()) return tuning::kReach;
  return tuning::kDeadTimeGrowth * monitor.trusted().model().longest_dead_time;
}

std::span<const double> GuardEngine::screened_signals() noexcept {
  constexpr double kNone = std::numeric_limits<double>::quiet_NaN();
  for (Index i = 0; i < shape_.outputs; ++i) {
    signals_[i] = sensors_.good(i) ? sensors_.filter(i).deviation() : kNone;
  }
  signals_.tail(shape_.inputs) = watermarks_.filtered().last(1);
  return {signals_.data(), static_cast<std::size_t>(signals_.size())};
}

void GuardEngine::restart_scan() noexcept {
  scan_.restart(shape_.scanned_lags(hold_));
  scanned_for_ = 0.0;
}

void GuardEngine::open_tap(Index tap) noexcept {
  cancel_refit();
  rows_.renew_tap(tap, std::ssize(dead_times_.taps()));
  // The rows so far would only hold the new tap back, unless a model in use rests on them.
  if (joint().mode() != Mode::learning) return;
  rows_.learned().tally().clear();
  discard_unverified();
}

/// A change drops every model, and so must not come while one is in doubt.
bool GuardEngine::may_change_hold() const {
  return all_of_monitors([](const Monitor& monitor) {
    return monitor.mode() == Mode::learning ||
           (monitor.mode() == Mode::testing && monitor.suspicion() < tuning::kSuspectShare &&
            (!monitor.overdue() || monitor.absent()));
  });
}

void GuardEngine::change_hold() noexcept {
  if (!may_change_hold()) {
    next_hold_ = hold_;
    return;
  }
  cancel_refit();
  channel_lost_ = false;
  sensors_.forget();
  watermarks_.forget();
  dead_times_.forget();
  rows_.forget();
  set_hold(next_hold_);
  for (Monitor& monitor : monitors_) monitor.drop_models();
  if (budget_) budget_->start_probing(watermark_.mix());
  conclude();
}

void GuardEngine::set_hold(Index hold) noexcept {
  hold_ = next_hold_ = hold;
  plan_ = FramePlan(shape_, hold);
  for (Monitor& monitor : monitors_) monitor.set_hold(hold);
  if (budget_) budget_->set_hold(hold);
  if (hold_choice_) hold_choice_->restart(hold);
  restart_scan();
}

}  // namespace physmark::detail
