#include "guard/options.hpp"

#include <sstream>
#include <stdexcept>
#include <string>

#include "common/validation.hpp"
#include "guard/averages.hpp"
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

}  // namespace

Vector checked_amplitude(const GuardOptions& options) {
  const auto& given = options.amplitude;
  if (given.empty() && !options.budget) {
    throw std::invalid_argument("Give an amplitude, a budget or both, but neither was given.");
  }
  if (given.empty()) return {};
  if (!options.cost.empty() && !options.budget) {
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

std::optional<Index> fixed_hold(const GuardOptions& options) {
  if (options.hold == kAutoHold) return std::nullopt;
  return static_cast<Index>(options.hold);
}

}  // namespace physmark::detail
