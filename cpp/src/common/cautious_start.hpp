#pragma once

#include <algorithm>

// A watermark under a budget, before anything is known of the plant's gain. It starts far too small
// and grows. The guard and the learner stop it at the same level, unless an echo stops it sooner.
namespace physmark::detail {

/// The cost of that level, in budgets, if a unit of input acts as all the noise does. This and the
/// next are fitted on random plants with input gains of 0.05 to 1,000.
inline constexpr double kCautiousSpend = 0.7;
/// The cost without a watermark that is assumed at least, in budgets.
inline constexpr double kLeastAssumedBaseCost = 20.0;

/// What a unit of variance at one input is assumed to cost. `own_cost` is that input's weight,
/// `base_cost` is the measured cost of the readings, and `hold` is in steps.
inline double assumed_input_cost(double own_cost, double base_cost, double budget,
                                 double hold = 1.0) {
  return own_cost + hold * std::max(base_cost, kLeastAssumedBaseCost * budget);
}

}  // namespace physmark::detail
