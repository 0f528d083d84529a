#pragma once

#include <algorithm>
#include <cmath>

namespace physmark::detail {

/// Tells when a plant has clearly left its model, by three CUSUMs on the whitened residual r and
/// prediction γ̂. Two add up ±rᵀγ̂, for an echo that has grown or shrunk. The third adds up rᵀr, for
/// noise that has grown or a plant that has moved.
class ChangeTest {
 public:
  /// One step's products, and what is known of the model.
  struct Step {
    double residual;     // rᵀr
    double cross;        // rᵀγ̂
    double echo;         // γ̂ᵀγ̂
    double noise_share;  // of γ̂
    double duration;     // of the echo, in steps
    double readings;     // that the model has learned from
  };

  explicit ChangeTest(double n_outputs)
      : n_outputs_(n_outputs),
        usual_residual_(n_outputs + 3.0 * std::sqrt(2.0 * n_outputs) + 2.0) {}

  /// Returns true if the plant has changed.
  bool add(const Step& step) noexcept {
    if (step.noise_share > kMostNoiseShare) return false;
    // A residual far beyond both the noise and the echo is cut down, or a burst of noise would pass
    // for a change of the echo.
    const double largest = usual_residual_ + step.echo;
    const double cross =
        step.residual > largest ? step.cross * std::sqrt(largest / step.residual) : step.cross;
    const double tolerance = kGainTolerance + std::sqrt(step.noise_share);
    // Steps within the echo's duration are alike, and a loud echo's steps are not worth more.
    const double weight = tolerance / (step.duration * (1.0 + step.echo / usual_residual_));
    grown_ = std::max(grown_ + weight * (cross - tolerance * step.echo), 0.0);
    shrunk_ = std::max(shrunk_ + weight * (-cross - tolerance * step.echo), 0.0);
    noisier_ = std::max(noisier_ + (step.residual - step.echo) / n_outputs_ - kNoiseTolerance, 0.0);
    return std::max(grown_, shrunk_) > kEvidence ||
           noisier_ > kNoiseEvidence * step.readings + 2.0 * kEvidence * step.duration;
  }

  void forget() noexcept { grown_ = shrunk_ = noisier_ = 0.0; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.grown_);
    archive.number(self.shrunk_);
    archive.number(self.noisier_);
  }

 private:
  // A model with more noise than this is too rough to be judged.
  static constexpr double kMostNoiseShare = 0.1;
  // A change of the echo's size by a smaller share than this is left to the refits.
  static constexpr double kGainTolerance = 0.15;
  // In nats. Derived for a residual as slow as the echo: a false restart in e²⁵ durations.
  static constexpr double kEvidence = 25.0;
  // The same two for the noise's variance (ratio). The noise may be far slower than the echo, so
  // its excess must be a share of all the variance that was learned from.
  static constexpr double kNoiseTolerance = 3.0;
  static constexpr double kNoiseEvidence = 0.25;

  double n_outputs_;
  double usual_residual_;  // which rᵀr seldom passes
  double grown_ = 0.0;
  double shrunk_ = 0.0;
  double noisier_ = 0.0;
};

}  // namespace physmark::detail
