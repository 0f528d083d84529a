#pragma once

#include <cmath>
#include <utility>
#include <vector>

#include "common/dense.hpp"
#include "guard/detection/echo.hpp"
#include "guard/detection/noise_variance.hpp"
#include "guard/detection/predictor.hpp"
#include "guard/detection/robust_filter.hpp"
#include "guard/screening/sensors.hpp"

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
  Echo measure(const Predictor& predictor, const SensorView& sensors, double gain, double strength,
               bool lowered = false) noexcept;
  void reset() noexcept;
  /// Takes the readings to come this many frames later than in the model's rows, from −1 to 1.
  void set_lateness(double frames) noexcept { lateness_ = frames; }
  [[nodiscard]] double lateness() const { return lateness_; }
  /// a and s of the latest frame, if it came that late.
  [[nodiscard]] FilterOutput at(double lateness) const;

  [[nodiscard]] const NoiseVariance& noise() const { return noise_; }
  /// The recent mean of a², over what the model and the `strength` would give. It follows a
  /// watermark whose size is not known beforehand.
  [[nodiscard]] double excitation() const { return excitation_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    NoiseVariance::serialize(self.noise_, archive);
    if (archive.version() > 1) archive.number(self.excitation_);
    archive.require(self.excitation_ >= 0.0, "an energy is negative");
    if (archive.version() > 3) archive.number(self.lateness_);
    archive.require(std::abs(self.lateness_) <= 1.0, "a latency is out of range");
  }

 private:
  /// One channel's z and w, on this frame and on the last.
  struct Pairs {
    /// The z and the w that belong together. An early reading's echo is known only a frame later.
    [[nodiscard]] std::pair<double, double> at(double lateness) const {
      const double z = lateness < 0.0 ? last_residual : residual;
      const double old_share = lateness < 0.0 ? 1.0 + lateness : lateness;
      return {z, z == 0.0 ? 0.0 : echo + old_share * (last_echo - echo)};
    }

    double residual = 0.0;  // 0 while a slow sensor repeats its value
    double echo = 0.0;
    double last_residual = 0.0;
    double last_echo = 0.0;
  };

  void gather(const Predictor& predictor, const SensorView& sensors) noexcept;

  std::vector<Pairs> pairs_;
  double lateness_ = 0.0;
  Vector residual_;
  Vector echo_;
  Matrix old_directions_;  // unit echoes of recent steps
  Index oldest_ = 0;
  double excitation_ = 1.0;
  NoiseVariance noise_;
  RobustFilter robust_;
};

}  // namespace physmark::detail
