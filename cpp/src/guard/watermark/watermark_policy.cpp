#include "guard/watermark/watermark_policy.hpp"

#include "common/validation.hpp"
#include "guard/options.hpp"

namespace physmark::detail {
namespace {

BudgetKeeper::Freedom freedom_of_redesign(const ArxModel& model, const MonitorBank& monitors,
                                          const Verdict& verdict, const Sensors& sensors) {
  using enum BudgetKeeper::Freedom;
  const Trust& joint = monitors.joint().trust();
  if (!joint.has_model()) return full;
  if (!joint.settled() || verdict.relearning > 0) return size;
  // The watermark's cost on a channel that has died is unseen, but still paid.
  for (Index i = 0; i < sensors.size(); ++i) {
    if (!model.uses(i) && sensors.filter(i).has_moved()) return size;
  }
  return monitors.any_channel_covered() ? gradual : careful;
}

}  // namespace

WatermarkPolicy::WatermarkPolicy(const Shape& shape, const GuardOptions& options)
    : shape_(shape), source_(shape, options) {
  if (options.budget) {
    const double budget = checked_positive("budget", *options.budget);
    budget_.emplace(shape, budget, checked_cost(options.cost, shape.outputs, shape.inputs));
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
  if (budget_) budget_->put_in_force(source_, true);
}

void WatermarkPolicy::set_hold(Index hold, MonitorBank& monitors, bool in_use) noexcept {
  if (target_) target_->bound(monitors, hold);
  if (!budget_) return;
  budget_->set_hold(hold, in_use);
  budget_->put_in_force(source_);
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
  spectrum.colour.setUnit(0);
  if (own && budget_) spectrum.colour = source_.mix().colour;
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

bool WatermarkPolicy::add_frame(Screen& screen, const MonitorBank& monitors, bool sound,
                                bool scheduled) noexcept {
  const Frame& frame = screen.frame();
  if (!budget_ || frame.sizes.all_off) return false;
  // Until there is a model, a transient may be the answer itself.
  const double movement = monitors.joint().has_model() ? frame.sensors.excess_movement() : 1.0;
  const double weight = sound ? 1.0 / movement : 0.0;
  const Tracker* learner = scheduled ? nullptr : &monitors.joint().learner();
  return budget_->add_frame(frame, screen.signals(), weight, learner, source_.mix());
}

void WatermarkPolicy::end_hold(const MonitorBank& monitors, bool full_power) noexcept {
  if (target_) source_.lower_to(target_->choose_share(monitors, full_power));
  if (budget_) budget_->put_in_force(source_);
}

void WatermarkPolicy::probe() noexcept {
  if (budget_ && budget_->probe()) budget_->put_in_force(source_);
}

void WatermarkPolicy::start_redesign(const ArxModel& model, const Gram& rows, Index paths,
                                     const MonitorBank& monitors, const Verdict& verdict,
                                     const Sensors& sensors) noexcept {
  budget_->start(model, rows, freedom_of_redesign(model, monitors, verdict, sensors), paths,
                 monitors.all_echoes_found());
}

void WatermarkPolicy::design_for(const ArxFit& fit, const Matrix& cost_matrix) noexcept {
  if (!budget_) return;
  budget_->set_known(fit, cost_matrix);
  budget_->put_in_force(source_);
}

Matrix WatermarkPolicy::covariance() const {
  Matrix covariance;
  source_.mix().write_covariance(covariance);
  return covariance;
}

}  // namespace physmark::detail
