#pragma once

#include <cmath>
#include <vector>

#include "common/dense.hpp"
#include "guard/detection/predictor.hpp"
#include "guard/detection/robust_filter.hpp"

namespace physmark::detail {

/// The matched filter: s = wᵀz/|w| and a = |w|, for a predictor's residual z and echo w.
///
/// The noise in s is judged from the prediction error along an older echo's direction. Real noise
/// is as large there as along w, but the missing echo of an attack is not taken for noise.
class MatchedFilter {
 public:
  explicit MatchedFilter(Index n_outputs);

  /// For a usable residual. `gain` is the share of the echo that is believed to come, and
  /// `strength` is what the watermark's size makes of its energy (ratio), unless it is `lowered`.
  void measure(const Predictor& predictor, const SensorView& sensors, double gain, double strength,
               bool lowered, Echo& echo) noexcept;
  void reset() noexcept;
  /// Takes the readings to come this many frames later than in the model's rows, from −1 to 1.
  void set_lateness(double frames) noexcept { lateness_ = frames; }
  [[nodiscard]] double lateness() const { return lateness_; }
  /// The latest frame, if it came that late and with `echo_scale` of w.
  [[nodiscard]] FilterOutput at(double lateness, double echo_scale) const;

  [[nodiscard]] const NoiseVariance& noise() const { return noise_; }
  /// The recent mean of a², over what the model and the `strength` would give. It follows a
  /// watermark whose size is not known beforehand.
  [[nodiscard]] double excitation() const { return excitation_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    NoiseVariance::serialize(self.noise_, archive);
    if (archive.version() > 1) archive.number(self.excitation_);
    if (archive.version() > 3) archive.number(self.lateness_);
    archive.require(self.excitation_ >= 0.0 && std::abs(self.lateness_) <= 1.0,
                    "an echo is out of range");
  }

 private:
  double gather(const Predictor& predictor, const SensorView& sensors, Echo& echo) noexcept;

  std::vector<TwoFrames> arrived_;
  std::vector<TwoFrames> aligned_;  // the same, with each z beside the w that it should hold
  double lateness_ = 0.0;
  Matrix old_directions_;  // unit echoes of recent steps
  Index oldest_ = 0;
  double excitation_ = 1.0;
  NoiseVariance noise_;
  RobustFilter robust_;
};

}  // namespace physmark::detail
