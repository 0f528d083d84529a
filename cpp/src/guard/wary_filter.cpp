#include "guard/wary_filter.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

constexpr double kEightSteps = 1.0 / 8;
constexpr double kThreeSteps = 1.0 / 3;
// With white noise of the usual size, those means stray this many of its variances by chance.
constexpr double kProductWander = 0.4;
constexpr double kEightStepWander = 0.5;
constexpr double kThreeStepWander = 2.0;
// The longer mean of a disturbance that has ended falls to this many times the shorter.
constexpr double kLongestTail = 30.0;

}  // namespace

WaryFilter::WaryFilter(Index n_outputs)
    : last_rest_(Vector::Zero(n_outputs)), last_echo_(last_rest_) {}

void WaryFilter::reset() noexcept {
  last_rest_.setZero();
  last_echo_.setZero();
  error_energy_ = error_product_ = recent_ = latest_ = 0.0;
}

Look WaryFilter::look(const Vector& rest, const Vector& echo, double echo_scale,
                      const double* unrelated, double usual_variance, double usual_error) noexcept {
  const double foretold = error_product_ - kProductWander * usual_error;
  const double memory = foretold > 0.0 ? std::min(1.0, foretold / error_energy_) : 0.0;

  double energy = 0.0;
  double product = 0.0;
  double echo_squared = 0.0;
  double match = 0.0;
  double noise = 0.0;
  for (Index i = 0; i < rest.size(); ++i) {
    const double error = rest[i] - echo_scale * echo[i];
    const double last_error = last_rest_[i] - echo_scale * last_echo_[i];
    const double new_echo = echo[i] - memory * last_echo_[i];
    energy += square(error);
    product += error * last_error;
    echo_squared += square(new_echo);
    match += new_echo * (rest[i] - memory * last_rest_[i]);
    noise += unrelated[i] * (error - memory * last_error);
    last_rest_[i] = rest[i];
    last_echo_[i] = echo[i];
  }
  follow(error_energy_, energy, kEightSteps);
  follow(error_product_, product, kEightSteps);

  const double length = std::sqrt(echo_squared);
  const double heard = length > 0.0 ? match / length : 0.0;
  const double expected = echo_scale * length;
  const double noise_squared = square(noise != 0.0 ? noise : heard - expected);
  const double least = usual_variance * (1.0 + square(memory));
  follow(latest_, noise_squared, kThreeSteps);
  const double variance =
      std::max({least, recent_ - kEightStepWander * least, latest_ - kThreeStepWander * least});
  follow(recent_, noise_squared, kEightSteps);
  recent_ = std::min(recent_, kLongestTail * std::max(latest_, least));
  return {expected, heard, variance};
}

}  // namespace physmark::detail
