#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

namespace physmark::detail {

/// The guard takes magnitudes between 1/kLargestValue and kLargestValue, so that squares are safe.
inline constexpr double kLargestValue = 1e100;
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

inline double square(double value) { return value * value; }

/// Zero for a value on its way to the subnormal numbers, which many processors handle slowly.
inline double flushed(double value) { return std::abs(value) < 1e-250 ? 0.0 : value; }

/// One step of an exponential average.
inline void exponential_average(double& average, double sample, double rate) {
  average = flushed(average + rate * (sample - average));
}

/// The rate that makes an exponential average a plain mean while it is young. Counts the sample.
inline double young_rate(double& age, double least_rate) {
  if (age * least_rate >= 1.0) return least_rate;
  age += 1.0;
  return std::max(1.0 / age, least_rate);
}

}  // namespace physmark::detail
