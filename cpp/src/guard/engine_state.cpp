#include <algorithm>
#include <cmath>
#include <sstream>
#include <stdexcept>

#include "common/checkpoint.hpp"
#include "common/validation.hpp"
#include "guard/engine.hpp"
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

}  // namespace

GuardEngine::GuardEngine(const GuardOptions& options)
    : shape_(checked_shape(options)),
      signals_(shape_),
      watermark_(shape_.inputs, checked_amplitude(options), options.seed),
      budget_(checked_budget(options, shape_)),
      trusted_(shape_),
      test_(options.false_alarm_period),
      candidate_(shape_),
      row_weight_(shape_.outputs),
      rows_(shape_),
      fit_(shape_) {
  if (budget_) budget_->probe(watermark_.mix());
}

bool GuardEngine::fit_exactly(const Matrix& row_covariance) {
  constexpr double kExactRows = 1e8;  // so many that every useful lag is kept
  rows_.learned().assume(row_covariance, kExactRows);
  fit_.start(rows_.learned(), sensors(), shape_.lags);
  bool fitted = false;
  while (fit_.running()) fitted = fit_.advance(rows_.learned());
  return fitted;
}

Matrix GuardEngine::design_for(const Matrix& row_covariance, const Matrix& cost_matrix) {
  Mix& mix = watermark_.mix();
  if (budget_ && fit_exactly(row_covariance)) {
    budget_->set_known(fit_.detection_matrix(), cost_matrix, mix);
  }
  return (1.0 - mix.exploring) * mix.direction.lazyProduct(mix.direction.transpose()) +
         mix.exploring * mix.spread.lazyProduct(mix.spread.transpose());
}

void GuardEngine::start_from(const Matrix& row_covariance) {
  // A model is never exact, and may leave out a controller. It stands for just enough rows to make
  // the estimation error this share of the echo, so that the real loop soon takes over.
  constexpr double kModelEstimationShare = 0.05;
  // Its gain is taken to be known to 10%.
  constexpr double kModelGainInformation = 100.0;

  const bool fitted = fit_exactly(row_covariance);
  const double energy = fit_.result().echo_energy;
  if (!fitted || !(energy > 0.0)) {
    rows_.learned().tally().clear();  // by this model the watermark does nothing: learn instead
    return;
  }
  const double steps = kModelGainInformation * (1.0 / energy + 0.25);
  trusted_record_ = EchoRecord::ideal(energy, steps, fit_.echo_overlap(rows_.learned()));
  trusted_.adopt(fit_.result());
  mode_ = Mode::testing;
  testing_status_ = Status::learning;
  recalibrate();
  const auto weights = static_cast<double>(shape_.outputs * shape_.inputs * shape_.lags);
  const double rows =
      std::max({4.0 * static_cast<double>(shape_.row_length()),
                weights / (kModelEstimationShare * energy), budget_ ? 0.5 * memory() : 0.0});
  rows_.learned().assume(row_covariance, std::min(rows, memory()));
}

template <class Self, class Archive>
void GuardEngine::serialize(Self& self, Archive& archive) {
  archive.integer(self.steps_, 0, std::int64_t{1} << 62);
  archive.integer(self.mode_, Mode::learning, Mode::alarm);
  Signals::serialize(self.signals_, archive);
  Watermark::serialize(self.watermark_, archive);
  if (self.budget_) BudgetKeeper::serialize(*self.budget_, archive);
  SequentialTest::serialize(self.test_, archive);
  Vigilance::serialize(self.vigilance_, archive);
  archive.number(self.gain_);
  if (self.mode_ != Mode::learning) {
    EchoFilter::serialize(self.trusted_, archive);
    EchoRecord::serialize(self.trusted_record_, archive);
  }
  if (self.has_candidate()) {
    EchoFilter::serialize(self.candidate_, archive);
    EchoRecord::serialize(self.candidate_record_, archive);
    EchoRecord::serialize(self.probation_record_, archive);
  }
  RowStore::serialize(self.rows_, self.has_candidate() && self.mode_ != Mode::learning, archive);
}

std::vector<std::byte> GuardEngine::to_checkpoint() const {
  CheckpointWriter archive(CheckpointKind::guard);
  archive.integer(shape_.outputs, 1, kMaxOutputs);
  archive.integer(shape_.inputs, 1, kMaxInputs);
  archive.number(test_.period());
  archive.flag(budget_.has_value());
  if (budget_) {
    archive.number(budget_->budget());
    archive.numbers(budget_->cost());
  } else {
    archive.numbers(watermark_.amplitude());
  }
  serialize(*this, archive);
  return archive.finish();
}

GuardEngine GuardEngine::from_checkpoint(std::span<const std::byte> bytes) {
  CheckpointReader archive(bytes, CheckpointKind::guard);
  GuardOptions options;
  archive.integer(options.n_outputs, 1, kMaxOutputs);
  archive.integer(options.n_inputs, 1, kMaxInputs);
  const auto length = static_cast<std::size_t>(
      Shape::of(static_cast<Index>(options.n_outputs), static_cast<Index>(options.n_inputs))
          .row_length());
  archive.expect_numbers(length * (length + 1) / 2);
  archive.number(options.false_alarm_period);
  bool has_budget = false;
  archive.flag(has_budget);
  if (has_budget) {
    archive.number(options.budget.emplace());
    const std::size_t signals = options.n_outputs + options.n_inputs;
    options.cost.resize(signals * signals);
    archive.numbers(options.cost);
  } else {
    options.amplitude.resize(options.n_inputs);
    archive.numbers(options.amplitude);
  }

  GuardEngine engine(options);
  serialize(engine, archive);
  archive.finish();
  engine.testing_status_ = Status::unverified;
  return engine;
}

}  // namespace physmark::detail
