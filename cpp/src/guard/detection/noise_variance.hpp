#pragma once

#include "guard/detection/recent_variance.hpp"

namespace physmark::detail {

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
  void add(const NoiseSample& sample) noexcept;

  [[nodiscard]] double recent() const;
  [[nodiscard]] double nominal() const;
  /// The variance over the last few hundred steps, loud bursts aside.
  [[nodiscard]] double usual() const { return usual_; }
  [[nodiscard]] double usual_error() const { return usual_error_; }
  /// Whether the error is so far below the model's that `usual_error` follows it no further.
  [[nodiscard]] bool at_floor() const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.usual_);
    archive.number(self.usual_error_);
    archive.require(self.usual_ > 0.0 && self.usual_error_ > 0.0, "a variance is not positive");
  }

 private:
  // Means of `along`, over about 512 and 8 steps.
  double usual_ = 1.0;
  RecentVariance recent_{1.0};
  // The mean of `error`, over about 512 steps.
  double usual_error_ = 1.0;
  // The recent mean of `output`, less the most that a replay would give.
  double excess_output_ = 0.0;
};

}  // namespace physmark::detail
