#include "guard/options.hpp"

#include <algorithm>
#include <stdexcept>
#include <string>
#include <utility>

#include "common/text.hpp"
#include "common/validation.hpp"
#include "guard/averages.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {
namespace {

constexpr double kShortestPeriod = 10.0;
constexpr double kLongestPeriod = 1e30;
constexpr double kLongestTarget = 1e9;
constexpr double kLeastPatience = 30.0;

[[noreturn]] void refuse(const char* name, double value, const char* needed) {
  refuse_argument({name, ' ', value, ", but must be ", needed, '.'});
}

void require_one_or_each(const char* name, std::size_t given, Index count,
                         const char* things = "inputs") {
  if (given <= 1 || std::cmp_equal(given, count)) return;
  throw std::invalid_argument(std::string(name) + " has " + std::to_string(given) +
                              " entries, but must have 1, or one for each of the " +
                              std::to_string(count) + " " + things + ".");
}

void spread(std::span<const double> given, double if_empty, Vector& each) {
  for (Index j = 0; j < each.size(); ++j) {
    each[j] = given.empty() ? if_empty : given[given.size() == 1 ? 0 : static_cast<std::size_t>(j)];
  }
}

}  // namespace

void check_amplitude(std::span<const double> given, bool budgeted, Vector& bounds) {
  if (given.empty() && !budgeted) {
    throw std::invalid_argument("Give an amplitude, a budget or both, but neither was given.");
  }
  require_one_or_each("amplitude", given.size(), bounds.size());
  for (const double bound : given) {
    if (!(bound >= 0.0 && bound < kLargestValue))
      refuse("amplitude holds", bound, "from 0 to 1e100");
  }
  if (!given.empty() && *std::max_element(given.begin(), given.end()) == 0.0) {
    refuse("amplitude is", 0.0, "positive for at least one input. To stop the watermark, pause it");
  }
  spread(given, kInfinity, bounds);
}

Vector checked_amplitude(const GuardOptions& options) {
  Vector bounds(static_cast<Index>(options.n_inputs));
  check_amplitude(options.amplitude, options.budget.has_value(), bounds);
  if (!options.cost.empty() && !options.budget) {
    throw std::invalid_argument("cost was given with amplitude, but it applies only to a budget.");
  }
  return bounds;
}

std::pair<Vector, Vector> checked_limits(const GuardOptions& options) {
  Vector low(static_cast<Index>(options.n_inputs));
  Vector high(low.size());
  require_one_or_each("The low side of limits", options.low_limit.size(), low.size());
  require_one_or_each("The high side of limits", options.high_limit.size(), high.size());
  spread(options.low_limit, -kInfinity, low);
  spread(options.high_limit, kInfinity, high);
  for (Index j = 0; j < low.size(); ++j) {
    if (low[j] < high[j]) continue;
    refuse_argument({"limits are ", low[j], " and ", high[j], " for input ", j,
                     ", but the first must be below the second."});
  }
  return {low, high};
}

Vector checked_targets(const GuardOptions& options) {
  Vector targets(static_cast<Index>(options.n_outputs));
  require_one_or_each("target_delay", options.target_delay.size(), targets.size(), "outputs");
  spread(options.target_delay, kInfinity, targets);
  for (const double target : targets) {
    if (target == kInfinity) continue;
    if (!(target >= 1.0 && target <= kLongestTarget)) {
      refuse("target_delay holds", target, "from 1 to 1e9 steps, or infinite for no target");
    }
    if (!options.budget) continue;
    throw std::invalid_argument(
        "target_delay was given with a budget, but each would set the watermark's size. Give "
        "target_delay with an amplitude alone.");
  }
  return targets;
}

Indices checked_required(const std::optional<std::vector<std::size_t>>& required, Index n_outputs) {
  Indices flags = Indices::Constant(n_outputs, required ? 0 : 1);
  if (!required) return flags;
  for (const std::size_t output : *required) {
    if (std::cmp_greater_equal(output, n_outputs)) {
      throw std::invalid_argument("required holds " + std::to_string(output) +
                                  ", but each entry must be an output, from 0 to " +
                                  std::to_string(n_outputs - 1) + ".");
    }
    flags[static_cast<Index>(output)] = 1;
  }
  return flags;
}

void check_patience(std::optional<double> patience) {
  if (patience && !(*patience >= kLeastPatience)) {
    refuse("patience is", *patience, "at least the 30 steps of a proof, or infinite for never");
  }
}

void check_gain_range(std::optional<GainRange> range) {
  if (!range) return;
  if (!(range->low >= 0.0 && range->low < 1.0)) {
    refuse("gain_range begins at", range->low, "from 0 to under 1 there");
  }
  if (!(range->high > 1.0)) refuse("gain_range ends at", range->high, "above 1 there");
}

Shape checked_shape(const GuardOptions& options) {
  const Index outputs = checked_size("n_outputs", options.n_outputs, kMaxOutputs);
  const Index inputs = checked_size("n_inputs", options.n_inputs, kMaxInputs);
  if (options.hold != kAutoHold) checked_size("hold", options.hold, kMaxHold);
  if (options.n_setpoints > 0) checked_size("n_setpoints", options.n_setpoints, kMaxSetpoints);
  if (options.max_dead_time > 0) checked_size("max_dead_time", options.max_dead_time, kMaxDeadTime);
  const double period = options.false_alarm_period;
  if (!(period >= kShortestPeriod && period <= kLongestPeriod)) {
    refuse("false_alarm_period is", period, "from 10 to 1e30 steps");
  }
  return Shape::of(outputs, inputs, static_cast<Index>(options.max_dead_time));
}

std::optional<Index> fixed_hold(const GuardOptions& options) {
  if (options.hold == kAutoHold) return std::nullopt;
  return static_cast<Index>(options.hold);
}

}  // namespace physmark::detail
