#include "guard/noise_scale.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

constexpr double kUsualRate = 1.0 / 512;
constexpr double kRecentRate = 1.0 / 8;
// With no change in the noise, a recent mean of squares wanders by this share of its size.
constexpr double kRecentWander = 0.5;

// One sample moves a variance as at most this many times the size that it expects.
constexpr double kLargestSurprise = 9.0;
// A variance this many times the usual is a burst, and a fall by this factor is its end.
constexpr double kLoud = 4.0;
constexpr double kPlainFall = 6.0;
// However quiet the readings become, the noise is never taken for less than this.
constexpr double kLeastVariance = 0.25;

void follow_usual(double& usual, double sample) {
  follow(usual, std::min(sample, kLargestSurprise * usual), kUsualRate);
  usual = std::max(usual, kLeastVariance);
}

}  // namespace

void NoiseScale::add(const NoiseSample& sample) noexcept {
  // Noise far above the echo gives next to no evidence, so the variance need not leap to it.
  const double echo = std::max(sample.expected, sample.echo_energy);
  const double largest = kLargestSurprise * (std::max(recent_, usual_) + echo);
  follow(recent_, std::min(sample.along, largest), kRecentRate);
  follow(recent_error_, sample.error, kRecentRate);

  const double replay_heard = (1.0 + kRecentWander) * (usual_ + sample.expected);
  follow(excess_heard_, std::min(sample.heard - replay_heard, largest), kRecentRate);
  forget_ended_disturbance(sample.error);

  if (bold() > kLoud * usual_) return;
  follow_usual(usual_, sample.along);
  follow_usual(usual_error_, sample.error);
}

void NoiseScale::forget_ended_disturbance(double error) noexcept {
  last_errors_ = {error, last_errors_[0], last_errors_[1]};
  const double ceiling = kPlainFall * std::max(std::ranges::max(last_errors_), usual_error_);
  if (recent_error_ <= ceiling) return;
  const double fall = ceiling / recent_error_;
  for (double* mean : {&recent_, &recent_error_, &excess_heard_}) *mean *= fall;
}

double NoiseScale::recent() const { return std::max(usual_, recent_ - kRecentWander * usual_); }

double NoiseScale::bold() const {
  return std::min(usual_ + std::max(excess_heard_, 0.0), recent());
}

bool NoiseScale::upset() const { return recent_error_ > kLoud * usual_error_; }

}  // namespace physmark::detail
