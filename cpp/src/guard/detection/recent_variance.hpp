#pragma once

#include <algorithm>

#include "guard/averages.hpp"

namespace physmark::detail {

/// How far a mean at kRecentRate strays on white noise, in its variances. Derived: about one
/// standard deviation.
inline constexpr double kRecentWander = 0.5;

/// A mean of squares over the last few steps, which counts only where chance cannot explain it.
struct RecentVariance {
  void add(double squared) noexcept { exponential_average(mean, squared, kRecentRate); }

  /// The mean less its usual wander, and never below `usual`.
  [[nodiscard]] double at_least(double usual) const {
    return std::max(usual, mean - kRecentWander * usual);
  }

  double mean;
};

}  // namespace physmark::detail
