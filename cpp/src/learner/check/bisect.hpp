#pragma once

namespace physmark::detail {

/// Where a condition that holds at `low` stops holding, on the way to `high`.
template <class Condition>
double bisect(double low, double high, const Condition& holds) {
  constexpr int kHalvings = 50;
  for (int halving = 0; halving < kHalvings; ++halving) {
    const double middle = 0.5 * (low + high);
    (holds(middle) ? low : high) = middle;
  }
  return low;
}

}  // namespace physmark::detail
