#pragma once

#include <algorithm>

#include "guard/averages.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

/// A mean of squares over the last few steps, which counts only where chance cannot explain it.
struct RecentVariance {
  void add(double squared) noexcept { exponential_average(mean, squared, tuning::kRecentRate); }

  /// The mean less its usual wander, and never below `usual`.
  [[nodiscard]] double at_least(double usual) const {
    return std::max(usual, mean - tuning::kRecentWander * usual);
  }

  double mean;
};

}  // namespace physmark::detail
