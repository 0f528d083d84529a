#include "learner/settings.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <bit>
#include <limits>
#include <stdexcept>
#include <string>

#include "common/text.hpp"
#include "common/validation.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {
namespace {

constexpr auto kLongestRefitPeriod = static_cast<std::size_t>(std::numeric_limits<Index>::max());

// Within these the exploration variance and its inverse are finite at every step.
constexpr double kLeastScale = 1e-100;
constexpr double kLargestScale = 1e100;

[[noreturn]] void refuse(const char* name, double value, const char* needed) {
  refuse_argument({name, " is ", value, ", but must be ", needed, "."});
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

LearnerMethod checked_method(LearnerMethod method) {
  if (method != LearnerMethod::automatic && method != LearnerMethod::paper) {
    refuse("method", static_cast<double>(method), "0 (automatic) or 1 (the paper's)");
  }
  return method;
}

/// Even one signal takes the memory of several, for its history and its spectra.
std::size_t counted_pairs(const LearnerOptions& options) {
  constexpr std::size_t kLeastCounted = 32;
  return std::max(options.n_outputs, kLeastCounted) * std::max(options.n_inputs, kLeastCounted);
}

/// The automatic method's: a power of two that keeps the correlations within 64 MB, and that is
/// short beside the memory.
std::size_t chosen_lags(const LearnerOptions& options) {
  constexpr std::size_t kUsualLags = 2048;
  constexpr std::size_t kMostCorrelations = std::size_t{1} << 23U;
  constexpr std::uint64_t kLeastMemoryInLags = 8;
  std::uint64_t lags = std::min(kUsualLags, kMostCorrelations / counted_pairs(options));
  if (options.memory) lags = std::min(lags, *options.memory / kLeastMemoryInLags);
  return std::max(
      {static_cast<std::size_t>(std::bit_floor(lags)), 2 * options.order, std::size_t{2}});
}

Index checked_lags(const LearnerOptions& options) {
  const bool paper = options.method == LearnerMethod::paper;
  if (paper || options.order != 0) checked_size("order", options.order, kMaxOrder);
  if (paper && !options.lags) return static_cast<Index>(3 * options.order - 1);
  const std::size_t lags = options.lags.value_or(chosen_lags(options));
  const std::size_t least = 2 * std::max(options.order, std::size_t{1});
  if (lags < least || lags > kMaxLags) {
    throw std::invalid_argument("lags is " + std::to_string(lags) + ", but must be from " +
                                std::to_string(least) + " (twice the order) to " +
                                std::to_string(kMaxLags) + ".");
  }
  const std::size_t most = kMaxLongHorizonSize / counted_pairs(options);
  if (lags > std::max(most, paper ? 0 : least)) {
    throw std::invalid_argument("lags is " + std::to_string(lags) + ", but must be at most " +
                                std::to_string(most) + " with so many outputs and inputs.");
  }
  return static_cast<Index>(lags);
}

/// The most poles that the automatic method chooses. Each costs m·p multiply-adds in every step.
Index largest_chosen_order(Index pairs, Index lags) {
  constexpr Index kMostCoefficients = Index{1} << 15;
  return std::min(std::clamp(kMostCoefficients / pairs, Index{12}, Index{24}), lags / 2);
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
    : paper(checked_method(options.method) == LearnerMethod::paper),
      n_outputs(checked_size("n_outputs", options.n_outputs, kMaxOutputs)),
      n_inputs(checked_size("n_inputs", options.n_inputs, kMaxInputs)),
      chooses_order(options.order == 0),
      long_horizon(!paper || options.lags.has_value()),
      lags(checked_lags(options)),
      order(chooses_order ? largest_chosen_order(n_outputs * n_inputs, lags)
                          : static_cast<Index>(options.order)),
      memory(checked_memory(options.memory, lags)),
      center(options.center.value_or(!paper)),
      budget(checked_scale("budget", options.budget)),
      beta(checked_beta(options.beta)),
      exploration(checked_scale("exploration", options.exploration)),
      refit_every(static_cast<std::uint64_t>(
          checked_size("refit_every", options.refit_every, kLongestRefitPeriod))) {
  checked_size("order * n_outputs * n_inputs",
               static_cast<std::size_t>(order * n_outputs * n_inputs), kMaxLearnerSize);
  // Such a refit takes as long as some thousand steps, and one more reading hardly moves it.
  if (long_horizon && refit_every == 1) refit_every = static_cast<std::uint64_t>(lags);
  cost = checked_cost(options.cost, n_outputs, n_inputs);
}

void LearnerSettings::write(CheckpointWriter& writer) const {
  writer.flag(paper);
  writer.integer(n_outputs, 1, kMaxOutputs);
  writer.integer(n_inputs, 1, kMaxInputs);
  writer.integer(chooses_order ? 0 : order, 0, kMaxOrder);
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
  bool paper = true;
  if (reader.version() >= 4) reader.flag(paper);
  LearnerOptions options;
  options.method = paper ? LearnerMethod::paper : LearnerMethod::automatic;
  reader.integer(options.n_outputs, 1, kMaxOutputs);
  reader.integer(options.n_inputs, 1, kMaxInputs);
  reader.integer(options.order, paper ? 1 : 0, kMaxOrder);
  reader.integer(options.refit_every, 1, kLongestRefitPeriod);
  if (reader.version() >= 3) {
    std::size_t lags = 0;
    std::uint64_t memory = 0;
    bool center = false;
    reader.integer(lags, paper ? 0 : 2, kMaxLags);
    reader.integer(memory, 0, kEndlessMemory);
    reader.flag(center);
    options.center = center;
    if (lags != 0) options.lags = lags;
    if (memory != 0) options.memory = memory;
  }
  reader.number(options.budget);
  reader.number(options.beta);
  reader.number(options.exploration);

  const std::size_t side = options.n_outputs + options.n_inputs;
  // For each lag, the sums and the watermarks that are kept.
  const std::size_t histories = paper && options.lags ? kHistoryInLags : 2;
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
