#pragma once

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {

// These are fitted on set-point and load steps, and on the Tennessee Eastman upsets.

/// The step of the movement's running median, over the scale's rate: too slow for a ramp to become
/// usual.
inline constexpr double kMedianPace = 0.7;
/// The same while the scales are young. A slow signal's median begins far too low.
inline constexpr double kYoungMedianPace = 3.0;
/// Frames after which a transient is a lasting upset.
inline constexpr double kUpsetSteps = 60.0;
/// What the peak of the movement keeps on each frame (ratio). It must outlast a slow plant's
/// transient.
inline constexpr double kMovementDecay = 1.0 - 1.0 / 96;
/// The movement that marks a transient, in medians. Derived: 3.5 standard deviations.
inline constexpr double kUsualMovement = 27.0;
/// The cap on that peak, in medians. It bounds the time to recover.
inline constexpr double kLargestMovement = 100 * kUsualMovement;

/// Keeps a `scale` from falling below what it was under the `full` watermark, while that is
/// `lowered`. A loud spell would otherwise look like a transient.
inline void keep_above_full(double& scale, double& full, bool lowered) {
  full = lowered && in_force("scales of the full watermark") ? full : scale;
  scale = std::max(scale, full);
}

/// Whether a channel's level is on the move, as after a set-point change or an upset. The model
/// is then off in ways that its error does not show in time, and an actuator may be at its limit.
/// A replay of ordinary running, or a frozen value, shows no such movement.
class TransientDetector {
 public:
  /// `usual_change` is the variance of `change`; `rate` is that at which such scales are learned.
  void add(double change, double usual_change, double rate, bool lowered = false) noexcept {
    // One jump, as at the start of a replay, counts for less than the same movement spread out.
    const double most = std::sqrt(kLargestSquaredError * std::max(usual_change, recent_change_));
    // But a jump in an oscillation's phase moves no level, unless a part of it is left out.
    const double moved =
        std::min(clipped_.add(std::clamp(change, -most, most)), whole_.add(change));
    exponential_average(recent_change_, square(change), kBriskRate);
    // A burst of noise or one huge jump moves those means too, and is no transient.
    const double movement =
        moved / std::max(1.0, recent_change_ / (kChanceEnergyRatio * usual_change));

    if (!(median_ > 0.0)) median_ = usual_change;
    // A signal that has grown livelier altogether is not in a transient.
    if (last_usual_change_ > 0.0) median_ *= usual_change / last_usual_change_;
    last_usual_change_ = usual_change;
    const double pace = 1.0 + rate * (rate > kScaleRate ? kYoungMedianPace : kMedianPace);
    median_ *= movement > median_ ? pace : 1.0 / pace;
    keep_above_full(median_, full_median_, lowered);
    peak_ =
        std::max(flushed(kMovementDecay * peak_), std::min(movement / median_, kLargestMovement));
    moving_for_ = steady() ? 0.0 : moving_for_ + 1.0;
  }

  /// Takes the usual movement to be so many times what it was.
  void scale(double factor) noexcept { median_ *= factor; }

  /// Whether such movement is long enough past for a slow plant's transient to be over too.
  [[nodiscard]] bool steady() const {
    return peak_ < kUsualMovement || !in_force("transient detector");
  }
  /// That movement over the least that counts as a transient; 1 while it is steady.
  [[nodiscard]] double excess() const { return std::max(1.0, peak_ / kUsualMovement); }
  /// Whether it has lasted for longer than chance would explain.
  [[nodiscard]] bool upset() const { return moving_for_ > kUpsetSteps; }
  /// The mean square of the last few changes.
  [[nodiscard]] double recent_change() const { return recent_change_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.median_);
  }

 private:
  /// A quick mean of the level less a slow one, both kept relative to the level.
  struct Movement {
    /// Returns its square.
    double add(double change) noexcept {
      quick_lag = flushed((1.0 - kRecentRate) * (quick_lag + change));
      slow_lag = flushed((1.0 - kMeanRate) * (slow_lag + change));
      return square(slow_lag - quick_lag);
    }

    double quick_lag = 0.0;
    double slow_lag = 0.0;
  };

  Movement clipped_;
  Movement whole_;
  double recent_change_ = 0.0;
  double median_ = 0.0;
  double full_median_ = 0.0;
  double last_usual_change_ = 0.0;
  double peak_ = 0.0;
  double moving_for_ = 0.0;  // frames
};

}  // namespace physmark::detail
