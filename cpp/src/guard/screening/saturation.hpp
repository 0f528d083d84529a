#pragma once

#include <algorithm>

#include "guard/averages.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {

/// Frames at an end of its range after which a sensor is saturated. Fitted on the steam generator's
/// oxygen.
inline constexpr double kPinnedSteps = 8.0;
/// The share of frames in saturation above which a sensor is not trusted. Fitted on the same, which
/// has two fifths.
inline constexpr double kCommonSaturation = 0.05;
/// Rate of that share, per frame. Fitted on the same.
inline constexpr double kSaturationRate = 1.0 / 4096;

/// Whether a sensor often lies at an end of its range while the excitation moves on. Its echo then
/// comes and goes, and no one model can say when it is missing.
class Saturation {
 public:
  /// `margin` is how near to an end counts as at it. `driven` is whether the excitation has moved.
  void add(double value, double margin, bool driven) noexcept {
    lowest_ = std::min(lowest_, value);
    highest_ = std::max(highest_, value);
    const bool at_end = std::min(value - lowest_, highest_ - value) <= margin;
    pinned_for_ = at_end && driven ? pinned_for_ + 1.0 : 0.0;
    exponential_average(share_, pinned_for_ > kPinnedSteps ? 1.0 : 0.0,
                        young_rate(age_, kSaturationRate));
  }
  /// Takes a frame whose excitation is not held. The monitors' own tests then suffice.
  void fade() noexcept {
    if (share_ > 0.0) exponential_average(share_, 0.0, kMeanRate);
  }
  [[nodiscard]] bool common() const { return share_ > kCommonSaturation && in_force("saturation"); }

  /// The ends are not saved: the level may move while the guard is down.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.share_);
    archive.number(self.age_);
    archive.require(self.age_ >= 0.0, "an age is negative");
  }

 private:
  double lowest_ = kInfinity;
  double highest_ = -kInfinity;
  double pinned_for_ = 0.0;
  double share_ = 0.0;
  double age_ = 0.0;
};

}  // namespace physmark::detail
