#pragma once

#include <algorithm>
#include <limits>

#include "guard/averages.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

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
    exponential_average(share_, pinned_for_ > tuning::kPinnedSteps ? 1.0 : 0.0,
                        young_rate(age_, tuning::kRangeFade));
  }
  [[nodiscard]] bool common() const { return share_ > tuning::kCommonSaturation; }

  /// The ends are not saved: the level may move while the guard is down.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.share_);
    archive.number(self.age_);
    archive.require(self.age_ >= 0.0, "an age is negative");
  }

 private:
  double lowest_ = std::numeric_limits<double>::infinity();
  double highest_ = -std::numeric_limits<double>::infinity();
  double pinned_for_ = 0.0;
  double share_ = 0.0;
  double age_ = 0.0;
};

}  // namespace physmark::detail
