#pragma once

#include <algorithm>

#include "guard/averages.hpp"

namespace physmark::detail {

/// Whether a channel's level is on the move, as after a set-point change or an upset. The predictor
/// is then off in ways that its error does not show in time. A replay of ordinary running, or a
/// frozen value, shows no such movement.
class Unrest {
 public:
  /// `usual_change` is the variance of `change`; `rate` is that at which such scales are learned.
  void add(double change, double usual_change, double resolution, double rate) noexcept {
    // The movement is a quick mean of the level less a slow one, both kept relative to the level.
    quick_lag_ = flushed((1.0 - kQuickRate) * (quick_lag_ + change));
    slow_lag_ = flushed((1.0 - kSlowRate) * (slow_lag_ + change));
    follow(recent_change_, square(change), kQuickRate / 2);
    // A burst of noise moves those means too, but not the level.
    const double loudness = std::max(1.0, 0.5 * recent_change_ / usual_change);
    const double movement = square(slow_lag_ - quick_lag_) / loudness;

    if (!(median_ > 0.0)) median_ = usual_change;
    median_ *= movement > median_ ? 1.0 + kMedianPace * rate : 1.0 / (1.0 + kMedianPace * rate);
    median_ = std::max(median_, square(0.25 * resolution));
    const double size = std::min(movement / median_, kLargestLingering);
    peak_ = std::max(flushed(kPeakDecay * peak_), std::min(size, kLargestPeak));
    lingering_peak_ = std::max(flushed(kLingeringDecay * lingering_peak_), size);
  }

  /// Zero while the movement is usual; beyond that, in proportion to its square.
  [[nodiscard]] double excess() const { return std::max(0.0, peak_ / kUsualPeak - 1.0); }
  /// Whether such movement is long enough past for a slow plant's transient to be over too.
  [[nodiscard]] bool steady() const { return lingering_peak_ < kUsualPeak; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.median_);
  }

 private:
  static constexpr double kQuickRate = 1.0 / 8;
  static constexpr double kSlowRate = 1.0 / 64;
  static constexpr double kMedianPace = 3.0;
  // In medians of the squared movement: 3.5 standard deviations. The limits bound the recovery.
  static constexpr double kUsualPeak = 27.0;
  static constexpr double kLargestPeak = 20 * kUsualPeak;
  static constexpr double kLargestLingering = 100 * kUsualPeak;
  static constexpr double kPeakDecay = 1.0 - 1.0 / 32;
  static constexpr double kLingeringDecay = 1.0 - 1.0 / 96;

  double quick_lag_ = 0.0;
  double slow_lag_ = 0.0;
  double recent_change_ = 0.0;
  double median_ = 0.0;
  double peak_ = 0.0;
  double lingering_peak_ = 0.0;
};

}  // namespace physmark::detail
