#pragma once

#include <array>

namespace physmark::detail {

/// What one step shows of the noise, in whitened units.
struct NoiseSample {
  double along;        // the squared prediction error along an unrelated echo
  double error;        // its mean square over the channels
  double heard;        // s²
  double expected;     // (ρ·a)²
  double echo_energy;  // the mean of that
};

/// The variance of the noise in the matched filter's output, judged in three ways.
///
/// `recent` follows the prediction error of the last steps. `wary` also leaps with this step's, so
/// it is right whatever the noise does. But a missing echo is a prediction error too, and makes
/// both too large under attack. `bold` counts only energy that no replay would hold.
class NoiseScale {
 public:
  void add(const NoiseSample& sample) noexcept;

  [[nodiscard]] double recent() const;
  /// `along` is that of the step at hand, which has not been added yet.
  [[nodiscard]] double wary(double along) const;
  [[nodiscard]] double bold() const;
  /// The variance over the last few hundred steps, loud bursts aside.
  [[nodiscard]] double usual() const { return usual_; }
  /// Whether the prediction error, over all channels, is far above the usual.
  [[nodiscard]] bool upset() const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.usual_);
    archive.number(self.usual_error_);
    archive.require(self.usual_ > 0.0 && self.usual_error_ > 0.0, "a variance is not positive");
  }

 private:
  void forget_ended_disturbance(double error) noexcept;

  // Means of `along`, over about 512, 8 and 3 steps.
  double usual_ = 1.0;
  double recent_ = 1.0;
  double latest_ = 1.0;
  // Means of `error`.
  double usual_error_ = 1.0;
  double recent_error_ = 1.0;
  std::array<double, 3> last_errors_{};
  // The recent mean of `heard`, less the most that a replay would give.
  double excess_heard_ = 0.0;
};

}  // namespace physmark::detail
