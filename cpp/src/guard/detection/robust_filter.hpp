#pragma once

#include <algorithm>
#include <cmath>
#include <span>

#include "guard/averages.hpp"
#include "guard/detection/echo.hpp"
#include "guard/detection/noise_variance.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {

/// Rate of the variance of the last few frames. Fitted on noise bursts.
inline constexpr double kLatestRate = 1.0 / 3;
/// How far that strays by chance, in its variances. Derived: about three standard deviations.
inline constexpr double kLatestWander = 2.0;
/// The same for the recent product of two errors in a row. Derived: about 1.5 standard deviations.
inline constexpr double kProductWander = 0.4;

/// A second matched filter, which allows for bursts and for correlated noise.
///
/// A transient leaves a smooth prediction error, which can cancel a smooth echo for many steps in a
/// row. So the part of the error that the last step predicts is first taken off z, and the same
/// off w. The variance of what is left rises with this very step's error.
class RobustFilter {
 public:
  /// `echo_scale` of w is believed to come. `unrelated` is the direction in which to judge the
  /// noise; zero for that of w.
  FilterOutput filter(std::span<const TwoFrames> channels, double echo_scale,
                      const double* unrelated, double usual_variance, double usual_error) noexcept {
    const double predictable = error_product_ - kProductWander * usual_error;
    const bool smooth = predictable > 0.0 && in_force("smooth errors");
    const double memory = smooth ? std::min(1.0, predictable / error_energy_) : 0.0;

    double energy = 0.0;
    double product = 0.0;
    double echo_squared = 0.0;
    double match = 0.0;
    double noise = 0.0;
    for (const auto& [residual, echo, last_residual, last_echo] : channels) {
      const double error = residual - echo_scale * echo;
      const double last_error = last_residual - echo_scale * last_echo;
      const double new_echo = echo - memory * last_echo;
      energy += square(error);
      product += error * last_error;
      echo_squared += square(new_echo);
      match += new_echo * (residual - memory * last_residual);
      noise += *unrelated++ * (error - memory * last_error);
    }
    exponential_average(error_energy_, energy, kRecentRate);
    exponential_average(error_product_, product, kRecentRate);

    const double length = std::sqrt(echo_squared);
    const double output = length > 0.0 ? match / length : 0.0;
    const double noise_squared = square(noise != 0.0 ? noise : output - echo_scale * length);
    const double least = usual_variance * (1.0 + square(memory));
    exponential_average(latest_, noise_squared, kLatestRate);
    double variance = beyond_chance(recent_, least);
    const double leapt = latest_ - kLatestWander * least;
    if (leapt > variance && in_force("quick variance")) variance = leapt;
    exponential_average(recent_, noise_squared, kRecentRate);
    return {echo_scale * length, output, variance};
  }

 private:
  // Recent means of |e|², and of e times the e before it.
  double error_energy_ = 0.0;
  double error_product_ = 0.0;
  // Means of the squared noise, over about 8 and 3 steps.
  double recent_ = 0.0;
  double latest_ = 0.0;
};

}  // namespace physmark::detail
