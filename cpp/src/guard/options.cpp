#include "guard/options.hpp"

#include <algorithm>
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

/// Writes a value for each input or output, of which `given` has none, one for all, or one for
/// each.
void spread(const char* name, std::span<const double> given, double if_empty, Vector& each,
            const char* things = "inputs") {
  if (given.size() <= 1) {
    each.setConstant(given.empty() ? if_empty : given[0]);
  } else if (std::ssize(given) == each.size()) {
    each = Vector::Map(given.data(), each.size());
  } else {
    refuse_argument({name, " has ", given.size(),
                     " entries, but must have 1, or one for each of the ", each.size(), ' ', things,
                     '.'});
  }
}

}  // namespace

void check_amplitude(std::span<const double> given, bool budgeted, Vector& bounds) {
  if (given.empty() && !budgeted) {
    refuse_argument({"Give an amplitude, a budget or both, but neither was given."});
  }
  for (const double bound : given) {
    if (!(bound >= 0.0 && bound < kLargestValue))
      refuse("amplitude holds", bound, "from 0 to 1e100");
  }
  if (!given.empty() && *std::max_element(given.begin(), given.end()) == 0.0) {
    refuse("amplitude is", 0.0, "positive for at least one input. To stop the watermark, pause it");
  }
  spread("amplitude", given, kInfinity, bounds);
}

Vector checked_amplitude(const GuardOptions& options) {
  Vector bounds(static_cast<Index>(options.n_inputs));
  check_amplitude(options.amplitude, options.budget.has_value(), bounds);
  if (!options.cost.empty() && !options.budget) {
    refuse_argument({"cost was given with amplitude, but it applies only to a budget."});
  }
  return bounds;
}

std::pair<Vector, Vector> checked_limits(const GuardOptions& options) {
  Vector low(static_cast<Index>(options.n_inputs));
  Vector high(low.size());
  spread("The low side of limits", options.low_limit, -kInfinity, low);
  spread("The high side of limits", options.high_limit, kInfinity, high);
  for (Index j = 0; j < low.size(); ++j) {
    if (low[j] < high[j]) continue;
    refuse_argument({"limits are ", low[j], " and ", high[j], " for input ", j,
                     ", but the first must be below the second."});
  }
  return {low, high};
}

Vector checked_targets(const GuardOptions& options) {
  Vector targets(static_cast<Index>(options.n_outputs));
  spread("target_delay", options.target_delay, kInfinity, targets, "outputs");
  for (const double target : targets) {
    if (target == kInfinity) continue;
    if (!(target >= 1.0 && target <= kLongestTarget)) {
      refuse("target_delay holds", target, "from 1 to 1e9 steps, or infinite for no target");
    }
    if (!options.budget) continue;
    refuse_argument(
        {"target_delay was given with a budget, but each would set the watermark's size. Give "
         "target_delay with an amplitude alone."});
  }
  return targets;
}

void check_required(std::span<const std::size_t> required, Index n_outputs) {
  for (const std::size_t output : required) {
    if (std::cmp_less(output, n_outputs)) continue;
    refuse_argument({"required holds ", output, ", but each entry must be an output, from 0 to ",
                     n_outputs - 1, '.'});
  }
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

}  // namespace physmark::detail
