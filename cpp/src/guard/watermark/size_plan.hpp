#pragma once

#include <algorithm>
#include <cstdint>

#include "guard/detection/monitor.hpp"

namespace physmark::detail {

/// The watermark's power that one test needs, so that it meets a target delay at the least cost.
///
/// A healthy score is near zero most of the time. So the power is low while recent frames have
/// given evidence for the echo. It doubles as that evidence grows old, and as the score rises.
/// Powers are in doublings: 0 is the full amplitude's, and −2 is that of half the amplitude.
class SizePlan {
 public:
  /// The steps within which 95% of replays are to be caught; infinite for no target.
  explicit SizePlan(double target) : target_(target) {}

  /// Takes in the monitor's forecast, if that is new.
  void update(const Monitor& monitor) noexcept;
  /// Takes the frame that the monitor has just weighed.
  void add(const Monitor& monitor) noexcept;

  [[nodiscard]] double target() const { return target_; }
  [[nodiscard]] bool has_target() const { return target_ < kInfinity; }
  /// Whether even the full amplitude would miss the target now.
  [[nodiscard]] bool missed() const { return missed_; }
  /// The least steady power that would meet it; NaN if there is no echo, or no target.
  [[nodiscard]] double needed() const { return needed_; }
  /// The power while nothing is in doubt.
  [[nodiscard]] double least() const {
    return has_target() ? std::max(quiet_, for_repeats_) : -kInfinity;
  }
  /// That for the next frame, given the least that meets every test's target.
  [[nodiscard]] double wanted(const Monitor& monitor, double least_of_all) const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.capped_share_);
  }

 private:
  double target_;
  std::uint64_t forecasts_ = 0;  // of the monitor, at the last update
  bool missed_ = false;
  double needed_ = kUnknown;
  double quiet_ = 0.0;
  double loud_ = 0.0;
  double hindered_ = -kInfinity;  // what a transient or a burst of noise calls for, while it lasts
  double per_spare_frame_ = 0.0;  // zero if there is no time to grow loud

  // Of the frames on which a coarse sensor repeats its value, and so caps their evidence.
  double capped_share_ = 0.0;
  double capped_for_ = 0.0;  // the latest in a row
  double cap_ = kInfinity;
  double for_repeats_ = -kInfinity;  // the least power that keeps them short

  bool alert_ = false;  // whether the score calls for the full amplitude
  double last_score_ = 0.0;
  double age_ = 0.0;  // of the recent evidence for the echo, in frames
};

}  // namespace physmark::detail
