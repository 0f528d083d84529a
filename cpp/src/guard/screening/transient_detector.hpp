#pragma once

#include <algorithm>

#include "guard/averages.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

/// Whether a channel's level is on the move, as after a set-point change or an upset. The model
/// is then off in ways that its error does not show in time. A replay of ordinary running, or a
/// frozen value, shows no such movement.
class TransientDetector {
 public:
  /// `usual_change` is the variance of `change`; `rate` is that at which such scales are learned.
  void add(double change, double usual_change, double resolution, double rate) noexcept {
    // The movement is a quick mean of the level less a slow one, both kept relative to the level.
    quick_lag_ = flushed((1.0 - tuning::kQuickLevelRate) * (quick_lag_ + change));
    slow_lag_ = flushed((1.0 - tuning::kSlowLevelRate) * (slow_lag_ + change));
    exponential_average(recent_change_, square(change), tuning::kLoudnessRate);
    // A burst of noise moves those means too, but not the level.
    const double loudness = std::max(1.0, recent_change_ / (tuning::kLoudChange * usual_change));
    const double movement = square(slow_lag_ - quick_lag_) / loudness;

    if (!(median_ > 0.0)) median_ = usual_change;
    median_ *= movement > median_ ? 1.0 + tuning::kMedianPace * rate
                                  : 1.0 / (1.0 + tuning::kMedianPace * rate);
    median_ = std::max(median_, square(tuning::kLeastMovement * resolution));
    const double size = std::min(movement / median_, tuning::kLargestLingering);
    peak_ =
        std::max(flushed(tuning::kMovementDecay * peak_), std::min(size, tuning::kLargestMovement));
    lingering_peak_ = std::max(flushed(tuning::kLingeringDecay * lingering_peak_), size);
  }

  /// Zero while the movement is usual; beyond that, in proportion to its square.
  [[nodiscard]] double excess() const {
    return std::max(0.0, peak_ / tuning::kUsualMovement - 1.0);
  }
  /// Whether such movement is long enough past for a slow plant's transient to be over too.
  [[nodiscard]] bool steady() const { return lingering_peak_ < tuning::kUsualMovement; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.median_);
  }

 private:
  double quick_lag_ = 0.0;
  double slow_lag_ = 0.0;
  double recent_change_ = 0.0;
  double median_ = 0.0;
  double peak_ = 0.0;
  double lingering_peak_ = 0.0;
};

}  // namespace physmark::detail
