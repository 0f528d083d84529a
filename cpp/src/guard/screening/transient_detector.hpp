#pragma once

#include <algorithm>

#include "guard/averages.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

/// Whether a channel's level is on the move, as after a set-point change or an upset. The model
/// is then off in ways that its error does not show in time, and an actuator may be at its limit.
/// A replay of ordinary running, or a frozen value, shows no such movement.
class TransientDetector {
 public:
  /// `usual_change` is the variance of `change`; `rate` is that at which such scales are learned.
  void add(double change, double usual_change, double resolution, double rate) noexcept {
    // One jump, as at the start of a replay, counts for less than the same movement spread out.
    const double most = tuning::kLargestLoneChange *
                        std::sqrt(std::max({usual_change, recent_change_, square(resolution)}));
    // But a jump in an oscillation's phase moves no level, unless a part of it is left out.
    const double moved =
        std::min(clipped_.add(std::clamp(change, -most, most)), whole_.add(change));
    exponential_average(recent_change_, square(change), tuning::kLoudnessRate);
    // A burst of noise moves those means too, but not the level.
    const double loudness = std::max(1.0, recent_change_ / (tuning::kLoudChange * usual_change));
    const double movement = moved / loudness;

    if (!(median_ > 0.0)) median_ = usual_change;
    // A signal that has grown livelier altogether is not in a transient.
    if (last_usual_change_ > 0.0) median_ *= usual_change / last_usual_change_;
    last_usual_change_ = usual_change;
    const double pace =
        1.0 + rate * (rate > tuning::kScaleRate ? tuning::kYoungMedianPace : tuning::kMedianPace);
    median_ *= movement > median_ ? pace : 1.0 / pace;
    median_ = std::max(median_, square(tuning::kLeastMovement * resolution));
    peak_ = std::max(flushed(tuning::kMovementDecay * peak_),
                     std::min(movement / median_, tuning::kLargestMovement));
    moving_for_ = steady() ? 0.0 : moving_for_ + 1.0;
  }

  /// Whether such movement is long enough past for a slow plant's transient to be over too.
  [[nodiscard]] bool steady() const { return peak_ < tuning::kUsualMovement; }

  /// Whether it has lasted for longer than chance would explain.
  [[nodiscard]] bool upset() const { return moving_for_ > tuning::kUpsetSteps; }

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
      quick_lag = flushed((1.0 - tuning::kQuickLevelRate) * (quick_lag + change));
      slow_lag = flushed((1.0 - tuning::kSlowLevelRate) * (slow_lag + change));
      return square(slow_lag - quick_lag);
    }

    double quick_lag = 0.0;
    double slow_lag = 0.0;
  };

  Movement clipped_;
  Movement whole_;
  double recent_change_ = 0.0;
  double median_ = 0.0;
  double last_usual_change_ = 0.0;
  double peak_ = 0.0;
  double moving_for_ = 0.0;  // steps
};

}  // namespace physmark::detail
