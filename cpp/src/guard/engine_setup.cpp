#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <sstream>
#include <stdexcept>

#include "common/validation.hpp"
#include "guard/engine.hpp"
#include "guard/tuning.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {
namespace {

constexpr double kShortestPeriod = 10.0;
constexpr double kLongestPeriod = 1e30;

[[noreturn]] void refuse(const char* name, double value, const char* needed) {
  std::ostringstream message;
  message << name << ' ' << value << ", but must be " << needed << '.';
  throw std::invalid_argument(message.str());
}

/// One bound for each input, or none under a budget.
Vector checked_amplitude(const GuardOptions& options) {
  const auto& given = options.amplitude;
  if (given.empty() != options.budget.has_value()) {
    throw std::invalid_argument(std::string("Give exactly one of amplitude and budget, but ") +
                                (given.empty() ? "neither was given." : "both were given."));
  }
  if (given.empty()) {
    return {};
  }
  if (!options.cost.empty()) {
    throw std::invalid_argument("cost was given with amplitude, but it applies only to a budget.");
  }
  if (given.size() != 1 && given.size() != options.n_inputs) {
    throw std::invalid_argument("amplitude has " + std::to_string(given.size()) +
                                " entries, but must have 1, or one for each of the " +
                                std::to_string(options.n_inputs) + " inputs.");
  }
  Vector amplitude(static_cast<Index>(options.n_inputs));
  for (std::size_t j = 0; j < options.n_inputs; ++j) {
    const double bound = given[given.size() == 1 ? 0 : j];
    if (!(bound >= 0.0 && bound < kLargestValue))
      refuse("amplitude holds", bound, "from 0 to 1e100");
    amplitude[static_cast<Index>(j)] = bound;
  }
  if (amplitude.maxCoeff() == 0.0) refuse("amplitude is", 0.0, "positive for at least one input");
  return amplitude;
}

Shape checked_shape(const GuardOptions& options) {
  const Index outputs = checked_size("n_outputs", options.n_outputs, kMaxOutputs);
  const Index inputs = checked_size("n_inputs", options.n_inputs, kMaxInputs);
  if (options.hold != kAutoHold) checked_size("hold", options.hold, kMaxHold);
  const double period = options.false_alarm_period;
  if (!(period >= kShortestPeriod && period <= kLongestPeriod)) {
    refuse("false_alarm_period is", period, "from 10 to 1e30 steps");
  }
  return Shape::of(outputs, inputs);
}

std::optional<BudgetKeeper> checked_budget(const GuardOptions& options, const Shape& shape) {
  if (!options.budget) return std::nullopt;
  const double budget = checked_positive("budget", *options.budget);
  return BudgetKeeper(shape, budget, checked_cost(options.cost, shape.outputs, shape.inputs));
}

std::vector<Monitor> make_monitors(const Shape& shape, double period) {
  const auto channels = static_cast<double>(shape.outputs);
  const double shared = shape.outputs > 1 ? tuning::kChannelAlarmShare : 0.0;
  const auto lags = static_cast<double>(shape.lags);
  std::vector<Monitor> monitors;
  monitors.reserve(static_cast<std::size_t>(1 + shape.outputs));
  monitors.emplace_back(shape, std::nullopt,
                        TestDesign{period, 1.0 - shared, tuning::kFreedom, 0.0, lags});
  for (Index i = 0; i < shape.outputs && shared > 0.0; ++i) {
    // An upset strains every channel's test at once.
    monitors.emplace_back(shape.one_channel(), i,
                          TestDesign{period, shared / channels, tuning::kChannelFreedom,
                                     tuning::kTransientMargin * std::log(channels / 2.0), lags});
  }
  return monitors;
}

/// Designs the model's equalizer, and gives both to the monitor's learner.
void offer_at_once(Monitor& monitor, ArxModel& model, EqualizerDesign& design,
                   const WatermarkSpectrum& spectrum) {
  model.rows = 0.0;
  design.complete(model, spectrum);
  monitor.learner().offer(model, design.result());
}

}  // namespace

GuardEngine::GuardEngine(const GuardOptions& options)
    : shape_(checked_shape(options)),
      period_(options.false_alarm_period),
      sensors_(shape_.outputs),
      watermarks_(shape_),
      watermark_(shape_, checked_amplitude(options), options.seed),
      budget_(checked_budget(options, shape_)),
      plan_(shape_, 1),
      reading_mean_(shape_.outputs),
      watermark_mean_(shape_.inputs),
      signals_(Vector::Zero(shape_.outputs + shape_.inputs)),
      scan_(shape_.outputs, shape_.inputs, shape_.scanned_lags(1)),
      dead_times_(shape_),
      monitors_(make_monitors(shape_, period_)),
      suspects_(options.n_outputs),
      row_weight_(shape_.outputs),
      rows_(shape_),
      spectrum_(shape_),
      fit_(shape_),
      joint_equalizer_(shape_),
      channel_fit_(shape_),
      channel_equalizer_(shape_.one_channel()) {
  std::iota(suspects_.begin(), suspects_.end(), std::size_t{0});
  if (options.hold == kAutoHold) hold_choice_.emplace(shape_);
  set_hold(hold_choice_ ? 1 : static_cast<Index>(options.hold));
  if (budget_) budget_->start_probing(watermark_.mix());
}

bool GuardEngine::fit_exactly(const Matrix& row_covariance) {
  rows_.learned().assume(row_covariance, tuning::kExactRows);
  fit_.start(rows_.learned(), sensors_, dead_times_, shape_.lags);
  bool fitted = false;
  while (fit_.running()) fitted = fit_.advance(rows_.learned(), plan_.work());
  return fitted;
}

Matrix GuardEngine::design_for(const Matrix& row_covariance, const Matrix& cost_matrix) {
  Mix& mix = watermark_.mix();
  if (budget_ && fit_exactly(row_covariance)) {
    budget_->set_known(fit_, cost_matrix, mix);
  }
  return (1.0 - mix.exploring) * mix.direction.lazyProduct(mix.direction.transpose()) +
         mix.exploring * mix.spread.lazyProduct(mix.spread.transpose());
}

std::vector<double> GuardEngine::start_from(const Matrix& row_covariance) {
  std::vector<double> delays(suspects_.size(), std::numeric_limits<double>::infinity());
  const bool fitted = fit_exactly(row_covariance);
  const double energy = fit_.result().echo_energy;
  if (!fitted || !(energy > 0.0)) {
    rows_.learned().tally().clear();  // by this model the watermark does nothing: learn instead
    return delays;
  }
  describe_watermark(rows_.learned());
  const double overlap = fit_.echo_overlap(spectrum_.covariance);
  offer_at_once(joint(), fit_.result(), joint_equalizer_, spectrum_);
  joint().trust_given_model(overlap);
  if (shape_.outputs > 1) give_channels_their_models();

  const auto weights = static_cast<double>(shape_.outputs * shape_.inputs * shape_.lags);
  const double rows = std::max({tuning::kWellFittedRows * static_cast<double>(shape_.row_length()),
                                weights / (tuning::kModelEstimationShare * energy),
                                budget_ ? tuning::kModelMemoryShare * memory() : 0.0});
  rows_.learned().assume(row_covariance, std::min(rows, memory()));
  for (Index i = 0; i < shape_.outputs; ++i) {
    delays[static_cast<std::size_t>(i)] = steps_to_verdict(monitor_of(i).forecast_delay());
  }
  return delays;
}

void GuardEngine::give_channels_their_models() {
  channel_fit_.start(rows_.learned());
  while (channel_fit_.running()) {
    if (!channel_fit_.advance(rows_.learned(), sensors_, dead_times_, plan_.work())) continue;
    const bool clear = channel_fit_.result().echo_energy >= tuning::kLeastGivenEcho;
    offer_at_once(fitted_channel(), channel_fit_.result(), channel_equalizer_, spectrum_);
    if (clear) fitted_channel().trust_given_model(1.0);
  }
}

}  // namespace physmark::detail
