#include "learner/settings.hpp"

#include <Eigen/Cholesky>
#include <limits>
#include <sstream>
#include <stdexcept>
#include <string>

#include "common/validation.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {
namespace {

constexpr auto kLongestRefitPeriod = static_cast<std::size_t>(std::numeric_limits<Index>::max());

// Within these the exploration variance and its inverse are finite at every step.
constexpr double kLeastScale = 1e-100;
constexpr double kLargestScale = 1e100;

[[noreturn]] void refuse(const char* name, double value, const char* needed) {
  std::ostringstream message;
  message << name << " is " << value << ", but must be " << needed << ".";
  throw std::invalid_argument(message.str());
}

double checked_scale(const char* name, double value) {
  if (checked_positive(name, value) < kLeastScale || value > kLargestScale) {
    refuse(name, value, "from 1e-100 to 1e100");
  }
  return value;
}

double checked_beta(double beta) {
  if (!(beta >= 0.0 && beta < 1.0)) refuse("beta", beta, "at least 0 and below 1");
  return beta;
}

/// The paper's number unless it is given.
Index checked_lags(const LearnerOptions& options) {
  if (!options.lags) return static_cast<Index>(3 * options.order - 1);
  const std::size_t lags = *options.lags;
  if (lags < 2 * options.order || lags > kMaxLags) {
    throw std::invalid_argument("lags is " + std::to_string(lags) + ", but must be from " +
                                std::to_string(2 * options.order) + " (twice the order) to " +
                                std::to_string(kMaxLags) + ".");
  }
  // Even one signal takes the memory of several, for its history and its spectra.
  constexpr std::size_t kLeastCounted = 32;
  const std::size_t most = kMaxLongHorizonSize / std::max(options.n_outputs, kLeastCounted) /
                           std::max(options.n_inputs, kLeastCounted);
  if (lags > most) {
    throw std::invalid_argument("lags is " + std::to_string(lags) + ", but must be at most " +
                                std::to_string(most) + " with so many outputs and inputs.");
  }
  return static_cast<Index>(lags);
}

std::uint64_t checked_memory(std::optional<std::uint64_t> memory, Index lags) {
  if (!memory) return LearnerSettings::kEndlessMemory;
  if (*memory <= static_cast<std::uint64_t>(lags)) {
    throw std::invalid_argument("memory is " + std::to_string(*memory) +
                                ", but must be more than the " + std::to_string(lags) +
                                " lags. A useful one is thousands of steps.");
  }
  return *memory;
}

}  // namespace

LearnerSettings::LearnerSettings(const LearnerOptions& options)
    : n_outputs(checked_size("n_outputs", options.n_outputs, kMaxOutputs)),
      n_inputs(checked_size("n_inputs", options.n_inputs, kMaxInputs)),
      order(checked_size("order", options.order, kMaxOrder)),
      long_horizon(options.lags.has_value()),
      lags(checked_lags(options)),
      memory(checked_memory(options.memory, lags)),
      center(options.center),
      budget(checked_scale("budget", options.budget)),
      beta(checked_beta(options.beta)),
      exploration(checked_scale("exploration", options.exploration)),
      refit_every(static_cast<std::uint64_t>(
          checked_size("refit_every", options.refit_every, kLongestRefitPeriod))) {
  checked_size("order * n_outputs * n_inputs", options.order * options.n_outputs * options.n_inputs,
               kMaxLearnerSize);
  // Such a refit takes as long as some thousand steps, and one more reading hardly moves it.
  if (long_horizon && refit_every == 1) refit_every = static_cast<std::uint64_t>(lags);
  cost = checked_cost(options.cost, n_outputs, n_inputs);
}

void LearnerSettings::write(CheckpointWriter& writer) const {
  writer.integer(n_outputs, 1, kMaxOutputs);
  writer.integer(n_inputs, 1, kMaxInputs);
  writer.integer(order, 1, kMaxOrder);
  writer.integer(refit_every, 1, kLongestRefitPeriod);
  writer.integer(long_horizon ? lags : 0, 0, kMaxLags);
  writer.integer(memory == kEndlessMemory ? 0 : memory, 0, kEndlessMemory);
  writer.flag(center);
  writer.number(budget);
  writer.number(beta);
  writer.number(exploration);
  writer.numbers(cost);
}

LearnerOptions LearnerSettings::read(CheckpointReader& reader) {
  LearnerOptions options;
  reader.integer(options.n_outputs, 1, kMaxOutputs);
  reader.integer(options.n_inputs, 1, kMaxInputs);
  reader.integer(options.order, 1, kMaxOrder);
  reader.integer(options.refit_every, 1, kLongestRefitPeriod);
  if (reader.version() >= 3) {
    std::size_t lags = 0;
    std::uint64_t memory = 0;
    reader.integer(lags, 0, kMaxLags);
    reader.integer(memory, 0, kEndlessMemory);
    reader.flag(options.center);
    if (lags != 0) options.lags = lags;
    if (memory != 0) options.memory = memory;
  }
  reader.number(options.budget);
  reader.number(options.beta);
  reader.number(options.exploration);

  const std::size_t side = options.n_outputs + options.n_inputs;
  // For each lag, the sums and the watermarks that are kept.
  const std::size_t histories = options.lags ? kHistoryInLags : 2;
  const std::size_t lagged = options.lags.value_or(3 * options.order - 1) *
                             (options.n_outputs + histories) * options.n_inputs;
  reader.expect_numbers(side * side + lagged);
  options.cost.resize(side * side);
  reader.numbers(options.cost);
  try {
    static_cast<void>(LearnerSettings(options));
  } catch (const std::invalid_argument& flaw) {
    CheckpointReader::require(false, flaw.what());
  }
  return options;
}

// It is the last block of the Cholesky factor, squared.
Matrix LearnerSettings::input_cost_floor() const {
  const Matrix lower = cost.llt().matrixL();
  const auto corner = lower.bottomRightCorner(n_inputs, n_inputs);
  return corner.lazyProduct(corner.transpose());
}

}  // namespace physmark::detail
