#include "guard/watermark/watermark_source.hpp"

#include <algorithm>
#include <tuple>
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

}  // namespace

WatermarkSource::WatermarkSource(const Shape& shape, const GuardOptions& options)
    : watermark_(shape, checked_amplitude(options), options.budget.has_value(), options.seed),
      sizer_(std::make_from_tuple<Sizer>(checked_limits(options))),
      stakes_(Vector::Zero(shape.inputs)),
      unpaused_(stakes_) {
  if (!options.budget) return;
  const double budget = checked_positive("budget", *options.budget);
  budget_.emplace(shape, budget, checked_cost(options.cost, shape.outputs, shape.inputs),
                  amplitude());
}

std::span<const double> WatermarkSource::draw(bool change,
                                              std::span<const double> command) noexcept {
  if (change && claimed_) watermark_.renew();
  claimed_ = false;
  if (change) sizer_.lower_to(power_.share());
  const auto applied = sizer_.size(watermark_, command);
  // Later in a hold, the command may already follow this sign.
  for (Index j = 0; change && j < stakes_.size(); ++j) {
    stakes_[j] = power_.share() * sizer_.share(j) * watermark_.signs()[j];
  }
  return applied;
}

bool WatermarkSource::claim(std::span<const double> applied) noexcept {
  sizer_.meter(applied);
  const auto drawn = view(sizer_.applied());
  return !std::exchange(claimed_, true) &&
         std::equal(applied.begin(), applied.end(), drawn.begin(), drawn.end());
}

std::span<const double> WatermarkSource::acting(std::span<const double> applied,
                                                bool own) noexcept {
  if (own) return view(sizer_.acting());
  if (std::ssize(applied) != unpaused_.size()) return applied;
  for (Index j = 0; j < unpaused_.size(); ++j) {
    unpaused_[j] = sizer_.paused(j) ? 0.0 : applied[static_cast<std::size_t>(j)];
  }
  return view(unpaused_);
}

void WatermarkSource::describe(const Vector& gains, bool own, Sizes& sizes) const noexcept {
  sizes.absolute = own && !budgeted();
  sizes.within_limits = own && sizer_.limited();
  sizes.some_off = Reason::none;
  sizes.all_off = true;
  for (Index j = 0; j < gains.size(); ++j) {
    const bool paused = sizer_.paused(j);
    const double share = gains[j] * (own || paused ? sizer_.share(j) : 1.0);
    const bool used = !own || amplitude()[j] > 0.0;
    sizes.power[j] = used ? square(share * (sizes.absolute ? amplitude()[j] : 1.0)) : 0.0;
    sizes.varied |= share != 1.0;
    sizes.all_off &= sizes.power[j] == 0.0;
    if (sizes.power[j] > 0.0 || sizes.some_off == Reason::paused) continue;
    sizes.some_off = gains[j] == 0.0 ? Reason::new_operating_point : Reason::saturated;
    if (paused || !used) sizes.some_off = Reason::paused;
  }
}

void WatermarkSource::set_amplitude(std::span<const double> amplitude) {
  watermark_.set_amplitude(amplitude);
  if (budget_) budget_->set_amplitude(watermark_.amplitude());
}

void WatermarkSource::describe(const Gram& rows, bool own,
                               WatermarkSpectrum& spectrum) const noexcept {
  rows.watermark_covariance(spectrum.covariance);
  spectrum.shares_signs = budgeted();
  spectrum.colour = watermark_.mix().colour;
  if (!own) spectrum.colour = Vector::Unit(spectrum.colour.size(), 0);
}

void WatermarkSource::set_hold(Index hold) noexcept {
  if (!budget_) return;
  budget_->set_hold(hold);
  budget_->start_probing(watermark_.mix());
}

void WatermarkSource::add_spread(const Vector& variances) noexcept {
  if (budget_) budget_->add_spread(variances);
}

void WatermarkSource::add_frame(std::span<const double> signals, bool sound) noexcept {
  frames_on_design_ += 1.0;
  if (budget_ && sound) budget_->add_frame(signals, view(watermark_.signs()));
}

bool WatermarkSource::settled() const {
  return !budget_ || frames_on_design_ >= kFramesOnNewDesign;
}

void WatermarkSource::probe() noexcept {
  if (budget_ && budget_->probe(watermark_.mix())) frames_on_design_ = 0.0;
}

void WatermarkSource::explore() noexcept {
  double& exploring = watermark_.mix().exploring;
  exploring = std::max(exploring, kRelearningExploring);
}

void WatermarkSource::start_redesign(const ArxModel& model, const Gram& rows,
                                     BudgetKeeper::Freedom freedom, Index paths) noexcept {
  budget_->cancel();
  budget_->start(model, rows, freedom, paths, watermark_.mix());
}

bool WatermarkSource::redesign(ArxFit& fit, const Gram& rows, bool in_use,
                               Index allowance) noexcept {
  frames_on_design_ = 0.0;
  if (in_use) budget_->limit_to_careful();
  const bool turned =
      budget_->running() && budget_->advance(fit, rows, watermark_.mix(), allowance);
  if (turned && in_use) fit.result().doubt(budget_->shrinkage());
  return !budget_->running();
}

void WatermarkSource::design_for(const ArxFit& fit, const Matrix& cost_matrix) noexcept {
  if (budget_) budget_->set_known(fit, cost_matrix, watermark_.mix());
}

Matrix WatermarkSource::covariance() const {
  const Mix& mix = watermark_.mix();
  Matrix covariance;
  mix.write_covariance(covariance);
  return covariance;
}

}  // namespace physmark::detail
