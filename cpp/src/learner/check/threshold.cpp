// The exact threshold of a learner's test, by the method of physmark/_design/threshold.py.
//
// On a healthy plant g is a sum of terms c·(a² − b²), with a and b standard normal and
// c² = u/(1 + u) for each eigenvalue u of 𝒲⁻¹𝒰. Its moment generating function is
// M(s) = Π (1 − 4c²s²)^(−1/2).

#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>
#include <stdexcept>
#include <string>

#include "common/text.hpp"
#include "common/whitener.hpp"
#include "learner/check/bisect.hpp"
#include "learner/check/symmetric.hpp"
#include "learner/engine.hpp"

namespace physmark::detail {
namespace {

/// log P(g > level), for weights 2c of which the largest is one. P is the integral of
/// M(s)·exp(−s·level)/(2πi·s), along a ray from the saddle point on which both factors decay.
double log_tail(const Vector& weights, double level) {
  constexpr double kLogStep = 0.1;  // of the distance along the ray
  constexpr int kStepsEachWay = 300;
  const double saddle = bisect(0.0, 1.0, [&](double s) {
    double slope = -1.0 / s;
    for (const double weight : weights)
      slope += weight * weight * s / (1.0 - std::pow(weight * s, 2));
    return slope < level;
  });
  const auto exponent = [&](std::complex<double> s) {
    std::complex<double> total = -s * level - std::log(s);
    for (const double weight : weights) {
      total -= 0.5 * (std::log(1.0 - weight * s) + std::log(1.0 + weight * s));
    }
    return total;
  };
  const double peak = exponent(saddle).real();
  double integral = 0.0;
  for (int i = -kStepsEachWay; i < kStepsEachWay; ++i) {
    const std::complex<double> move = std::polar(std::exp(i * kLogStep), 0.375 * std::numbers::pi);
    integral += (std::exp(exponent(saddle + move) - peak) * move).imag();
  }
  return peak + std::log(integral * kLogStep / std::numbers::pi);
}

}  // namespace

double LearnerEngine::threshold(double false_alarm_rate) const {
  if (!(false_alarm_rate > 0.0 && false_alarm_rate < 1.0)) {
    refuse_argument(
        {"false_alarm_rate is ", false_alarm_rate, ", but must be between 0 and 1 (0.05 is 5%)."});
  }
  if (!fit_age()) {
    throw std::logic_error("No stable fit has come in " + std::to_string(progress().steps) +
                           " steps, so there is no threshold yet. Run longer.");
  }
  if (false_alarm_rate > 0.5) return -threshold(1.0 - false_alarm_rate);  // g is symmetric

  Whitener noise(n_outputs());
  noise.input().assign(design().noise);
  noise.factorize();
  const Matrix whitening = noise.factor().matrix().transpose();
  Vector weights =
      Spectrum(outer(times(whitening, design().tested_response.matrix()), whitening)).values;
  for (double& weight : weights)
    weight = weight > 0.0 ? 2.0 * std::sqrt(weight / (1.0 + weight)) : 0.0;
  const double unit = weights.maxCoeff();
  if (!(unit > 0.0)) return 0.0;
  weights /= unit;

  const auto too_low = [&](double level) {
    return log_tail(weights, level) > std::log(false_alarm_rate);
  };
  double upper = 1.0;
  while (too_low(upper)) upper *= 2.0;
  return unit * bisect(0.0, upper, too_low);
}

}  // namespace physmark::detail
