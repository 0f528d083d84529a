#include "guard/detection/noise_variance.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/detection/recent_variance.hpp"

namespace physmark::detail {
namespace {

/// The least usual variance, over the model's.
constexpr double kLeastVariance = 0.25;

void average_usual(double& usual, double sample) {
  exponential_average(usual, std::min(sample, kLargestSquaredError * usual), kUsualRate);
  usual = std::max(usual, kLeastVariance);
}

}  // namespace

void NoiseVariance::add(const NoiseSample& sample) noexcept {
  // Noise far above the echo gives next to no evidence, so the variance need not leap to it.
  const double echo = std::max(sample.expected, sample.echo_energy);
  const double largest = kLargestSquaredError * (std::max(recent_.mean, usual_) + echo);
  recent_.add(std::min(sample.along, largest));

  const double replay_output = (1.0 + kRecentWander) * (usual_ + sample.expected);
  exponential_average(excess_output_, std::min(sample.output - replay_output, largest),
                      kRecentRate);

  if (nominal() > kBurstVarianceRatio * usual_) return;
  average_usual(usual_, sample.along);
  average_usual(usual_error_, sample.error);
}

bool NoiseVariance::at_floor() const { return usual_error_ <= kLeastVariance; }

double NoiseVariance::recent() const { return recent_.at_least(usual_); }

double NoiseVariance::nominal() const {
  return std::min(usual_ + std::max(excess_output_, 0.0), recent());
}

}  // namespace physmark::detail
