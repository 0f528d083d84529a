#include "guard/detection/robust_filter.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

/// Rate of the variance of the last few frames. Fitted on noise bursts.
constexpr double kLatestRate = 1.0 / 3;
/// The same for a mean at kLatestRate. Derived: about three standard deviations.
constexpr double kLatestWander = 2.0;
/// The same for the recent product of two errors in a row. Derived: about 1.5 standard deviations.
constexpr double kProductWander = 0.4;

}  // namespace

RobustFilter::RobustFilter(Index n_outputs)
    : last_residual_(Vector::Zero(n_outputs)), last_echo_(last_residual_) {}

void RobustFilter::reset() noexcept {
  last_residual_.setZero();
  last_echo_.setZero();
  error_energy_ = error_product_ = recent_.mean = latest_ = 0.0;
}

FilterOutput RobustFilter::filter(const Vector& residual, const Vector& echo, double echo_scale,
                                  const double* unrelated, double usual_variance,
                                  double usual_error) noexcept {
  const double predictable = error_product_ - kProductWander * usual_error;
  const double memory = predictable > 0.0 ? std::min(1.0, predictable / error_energy_) : 0.0;

  double energy = 0.0;
  double product = 0.0;
  double echo_squared = 0.0;
  double match = 0.0;
  double noise = 0.0;
  for (Index i = 0; i < residual.size(); ++i) {
    const double error = residual[i] - echo_scale * echo[i];
    const double last_error = last_residual_[i] - echo_scale * last_echo_[i];
    const double new_echo = echo[i] - memory * last_echo_[i];
    energy += square(error);
    product += error * last_error;
    echo_squared += square(new_echo);
    match += new_echo * (residual[i] - memory * last_residual_[i]);
    noise += unrelated[i] * (error - memory * last_error);
    last_residual_[i] = residual[i];
    last_echo_[i] = echo[i];
  }
  exponential_average(error_energy_, energy, kRecentRate);
  exponential_average(error_product_, product, kRecentRate);

  const double length = std::sqrt(echo_squared);
  const double output = length > 0.0 ? match / length : 0.0;
  const double expected = echo_scale * length;
  const double noise_squared = square(noise != 0.0 ? noise : output - expected);
  const double least = usual_variance * (1.0 + square(memory));
  exponential_average(latest_, noise_squared, kLatestRate);
  const double variance = std::max(recent_.at_least(least), latest_ - kLatestWander * least);
  recent_.add(noise_squared);
  return {expected, output, variance};
}

}  // namespace physmark::detail
