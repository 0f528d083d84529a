#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

namespace physmark::detail {

// Rates and clips that several parts share. A rate is that of an exponential average, and its
// inverse is the memory.

/// The size of a wild value, in standard deviations. Derived: Gaussian noise reaches it once in 5e8
/// steps.
inline constexpr double kJumpTolerance = 6.0;
/// Rate at which a signal's usual size is learned, per frame. Derived: far slower than the longest
/// lag.
inline constexpr double kScaleRate = 1.0 / 1024;
/// Rate of a usual noise variance, per frame. Fitted on noise bursts.
inline constexpr double kUsualRate = 1.0 / 512;
/// Rate of the slow mean that a residual loses, per frame. Fitted on drift and the Tennessee
/// Eastman upsets.
inline constexpr double kMeanRate = 1.0 / 64;
/// Rate of what is to follow a burst or a gap within its first few dozen frames. Fitted on those.
inline constexpr double kBriskRate = 1.0 / 16;
/// Rate of a recent noise variance, per frame. Fitted on noise bursts.
inline constexpr double kRecentRate = 1.0 / 8;
/// Two variances or energies count as equal within this factor. Fitted on noise bursts.
inline constexpr double kEqualEnergyRatio = 1.5;
/// The factor by which the mean square of a dozen or two frames may be off by chance. Fitted on
/// the same.
inline constexpr double kChanceEnergyRatio = 2.0;
/// A variance this many times the usual one is a burst. Fitted on noise bursts.
inline constexpr double kBurstVarianceRatio = 4.0;
/// The most that one squared error counts for in an average, in variances. Fitted on noise bursts.
inline constexpr double kLargestSquaredError = 9.0;
/// The most that one error counts for in a correlation, in standard deviations. Fitted on the
/// published records.
inline constexpr double kLargestError = 4.0;
/// The gain that is trusted, in standard errors. Fitted on the published records.
inline constexpr double kTrustedGainErrors = 7.5;

/// The guard takes magnitudes between 1/kLargestValue and kLargestValue, so that squares are safe.
inline constexpr double kLargestValue = 1e100;
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kUnknown = std::numeric_limits<double>::quiet_NaN();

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
