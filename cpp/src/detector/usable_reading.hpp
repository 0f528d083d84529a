#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <span>

#include "common/dense.hpp"

namespace physmark::detail {

/// The statistic of a window that holds an unusable reading.
inline constexpr double kNoStatistic = std::numeric_limits<double>::quiet_NaN();

/// Whether a reading has `size` values, none missing or so large that its square could overflow.
inline bool is_usable_reading(std::span<const double> y, Index size) noexcept {
  constexpr double kLargestReading = 1e130;
  const auto is_usable = [](double value) { return std::abs(value) < kLargestReading; };
  return std::ssize(y) == size && std::all_of(y.begin(), y.end(), is_usable);
}

}  // namespace physmark::detail
