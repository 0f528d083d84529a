#include "guard/watermark/watermark_policy.hpp"

#include <algorithm>
#include <cstddef>
#include <utility>

#include "common/validation.hpp"
#include "guard/options.hpp"

namespace physmark::detail {
namespace {

/// The frames that a new design runs before the next fit. Fitted on random plants under a budget.
constexpr double kFramesOnNewDesign = 48.0;
/// The least share of the budget that explores all the inputs while relearning. Fitted on changed
/// plants.
constexpr double kRelearningExploring = 0.25;

BudgetKeeper::Freedom freedom_of_redesign(const ArxModel& model, const MonitorBank& monitors,
                                          const Verdict& verdict, const Sensors& sensors) {
  using enum BudgetKeeper::Freedom;
  const Trust& joint = monitors.joint().trust();
  if (!joint.has_model()) return full;
  if (!joint.settled() || verdict.relearning > 0) return shrink;
  // The watermark's cost on a channel that has died is unseen, but still paid.
  for (Index i = 0; i < sensors.size(); ++i) {
    if (!model.uses(i) && sensors.filter(i).has_moved()) return shrink;
  }
  return monitors.any_channel_covered() ? gradual : careful;
}

}  // namespace

WatermarkPolicy::WatermarkPolicy(const Shape& shape, const GuardOptions& options)
    : shape_(shape), source_(shape, options, options.budget.has_value()) {
  if (options.budget) {
    const double budget = checked_positive("budget", *options.budget);
    budget_.emplace(shape, budget, checked_cost(options.cost, shape.outputs, shape.inputs),
                    source_.amplitude());
  }
  const Vector targets = checked_targets(options);
  if (targets.minCoeff() < kInfinity) target_.emplace(targets);
}

void WatermarkPolicy::write_options(GuardOptions& options) const {
  options.target_delay.clear();
  for (Index i = 0; i < shape_.outputs; ++i) options.target_delay.push_back(target_delay(i));
  if (!budget_) return;
  options.budget = budget_->budget();
  options.cost.assign(budget_->cost().data(), budget_->cost().data() + budget_->cost().size());
}

void WatermarkPolicy::set_amplitude(std::span<const double> amplitude) {
  source_.set_amplitude(amplitude);
  if (budget_) budget_->set_amplitude(source_.amplitude());
}

void WatermarkPolicy::set_hold(Index hold, MonitorBank& monitors, bool in_use) noexcept {
  if (target_) target_->bound(monitors, hold);
  if (!budget_) return;
  const bool undoes = std::exchange(carried_over_, in_use);
  if (in_use) return budget_->carry_over(hold, undoes, mix());
  budget_->set_hold(hold);
  budget_->start_probing(mix());
}

void WatermarkPolicy::describe(const Vector& gains, bool own, Sizes& sizes) const noexcept {
  source_.describe(gains, own, sizes);
  if (!target_) return;
  sizes.varied = true;
  sizes.quieting = target_->quieting();
}

void WatermarkPolicy::describe(const Gram& rows, bool own,
                               WatermarkSpectrum& spectrum) const noexcept {
  rows.watermark_covariance(spectrum.covariance);
  spectrum.shares_signs = redesigns();
  spectrum.colour = source_.watermark().mix().colour;
  if (!own) spectrum.colour = Vector::Unit(spectrum.colour.size(), 0);
}

bool WatermarkPolicy::settled() const {
  return !budget_ || frames_on_design_ >= kFramesOnNewDesign;
}

HoldChoice::Costs WatermarkPolicy::hold_costs() const noexcept {
  if (budget_) return {.response_share = budget_->response_share()};
  if (!target_) return {};
  // The function holds one pointer, and so takes no memory.
  return {.of_delay = [this](Index sensor, double hold, double delay) {
    const double target = target_delay(sensor);
    return target < kInfinity ? cost_of_target(hold, delay, target) : 0.0;
  }};
}

void WatermarkPolicy::add_spread(const Vector& variances) noexcept {
  if (budget_) budget_->add_spread(variances);
}

void WatermarkPolicy::add_frame(Screen& screen, bool sound) noexcept {
  if (!budget_) return;
  frames_on_design_ += 1.0;
  const Vector& signs = source_.watermark().signs();
  if (sound)
    budget_->add_frame(screen.signals(), {signs.data(), static_cast<std::size_t>(signs.size())});
}

void WatermarkPolicy::follow(const MonitorBank& monitors) noexcept {
  if (target_) target_->replan(monitors);
}

void WatermarkPolicy::end_hold(const MonitorBank& monitors, bool full_power) noexcept {
  if (target_) source_.lower_to(target_->choose_share(monitors, full_power));
}

void WatermarkPolicy::allow_for(const Vector& gains) noexcept {
  if (budget_) source_.sizer().offset_gains(gains);
}

void WatermarkPolicy::probe() noexcept {
  if (budget_ && budget_->probe(mix())) frames_on_design_ = 0.0;
}

void WatermarkPolicy::explore() noexcept {
  mix().exploring = std::max(mix().exploring, kRelearningExploring);
}

void WatermarkPolicy::start_redesign(const ArxModel& model, const Gram& rows, Index paths,
                                     const MonitorBank& monitors, const Verdict& verdict,
                                     const Sensors& sensors) noexcept {
  budget_->cancel();
  carried_over_ &= !monitors.all_echoes_found();
  if (carried_over_) return;
  budget_->start(model, rows, freedom_of_redesign(model, monitors, verdict, sensors), paths, mix());
}

bool WatermarkPolicy::redesign(ArxFit& fit, const Gram& rows, bool in_use,
                               Index allowance) noexcept {
  frames_on_design_ = 0.0;
  if (in_use) budget_->limit_to_careful();
  const bool turned = budget_->running() && budget_->advance(fit, rows, mix(), allowance);
  if (turned && in_use) fit.result().doubt(budget_->shrinkage());
  return !budget_->running();
}

void WatermarkPolicy::design_for(const ArxFit& fit, const Matrix& cost_matrix) noexcept {
  if (budget_) budget_->set_known(fit, cost_matrix, mix());
}

Matrix WatermarkPolicy::covariance() const {
  Matrix covariance;
  source_.watermark().mix().write_covariance(covariance);
  return covariance;
}

}  // namespace physmark::detail
