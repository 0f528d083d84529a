#pragma once

#include <algorithm>

#include "guard/averages.hpp"

namespace physmark::detail {

/// How far a mean at kRecentRate strays on white noise, in its variances. Derived: about one
/// standard deviation.
inline constexpr double kRecentWander = 0.5;

/// A `recent` mean of squares counts only where chance cannot explain it.
inline double beyond_chance(double recent, double usual) {
  return std::max(usual, recent - kRecentWander * usual);
}

/// What one step shows of the noise, in whitened units.
struct NoiseSample {
  double along;        // the squared prediction error along an unrelated echo
  double error;        // its mean square over the channels
  double output;       // s²
  double expected;     // (ρ·a)²
  double echo_energy;  // the mean of that
};

/// The variance of the noise in the matched filter's output, judged from earlier steps.
///
/// `recent` follows the prediction error. But a missing echo is a prediction error too, and makes
/// it too large under attack. `nominal` counts only energy that no replay would hold.
class NoiseVariance {
 public:
  void add(const NoiseSample& sample) noexcept {
    // Noise far above the echo gives next to no evidence, so the variance need not leap to it.
    const double echo = std::max(sample.expected, sample.echo_energy);
    const double largest = kLargestSquaredError * (std::max(recent_, usual_) + echo);
    exponential_average(recent_, std::min(sample.along, largest), kRecentRate);
    const double replay_output = (1.0 + kRecentWander) * (usual_ + sample.expected);
    exponential_average(excess_output_, std::min(sample.output - replay_output, largest),
                        kRecentRate);
    if (nominal() > kBurstVarianceRatio * usual_) return;
    average_usual(usual_, sample.along);
    average_usual(usual_error_, sample.error);
  }

  [[nodiscard]] double recent() const { return beyond_chance(recent_, usual_); }
  [[nodiscard]] double nominal() const {
    return std::min(usual_ + std::max(excess_output_, 0.0), recent());
  }
  /// The variance over the last few hundred steps, loud bursts aside.
  [[nodiscard]] double usual() const { return usual_; }
  /// The same of the prediction error.
  [[nodiscard]] double usual_error() const { return usual_error_; }
  /// Whether that is as far below the model's as the usual variances may go.
  [[nodiscard]] bool overstated() const { return kBurstVarianceRatio * usual_error_ <= 1.0; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.usual_);
    archive.number(self.usual_error_);
    archive.require(self.usual_ > 0.0 && self.usual_error_ > 0.0, "a variance is not positive");
  }

 private:
  static void average_usual(double& usual, double sample) noexcept {
    usual += kUsualRate * (std::min(sample, kLargestSquaredError * usual) - usual);
    usual = std::max(usual, 1.0 / kBurstVarianceRatio);
  }

  double usual_ = 1.0;
  double recent_ = 1.0;
  double usual_error_ = 1.0;
  double excess_output_ = 0.0;  // the recent mean of s², less the most that a replay would give
};

}  // namespace physmark::detail
