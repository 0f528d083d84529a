#pragma once

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"

namespace physmark::detail {

/// The usual range over the recent peak (ratio). Fitted on staircases and glitches.
inline constexpr double kRangeMargin = 2.0;
/// The first values, which are taken on trust. Fitted on the same.
inline constexpr double kRangeSamples = 64.0;
/// Rate at which the peak fades, per frame. Fitted on the same.
inline constexpr double kRangeFade = 1.0 / 4096;
/// Growth of the peak for each value in a row outside the range (share). Twenty of them widen it
/// sevenfold.
inline constexpr double kRangeGrowth = 0.01;

/// The range of an excitation that was chosen elsewhere. A value far outside it may be a glitch
/// that the plant never saw, and if it is real, the model has never met its like.
class UsualRange {
 public:
  /// Whether the deviation lies within it. Values that keep lying outside widen it ever faster.
  bool admits(double deviation) noexcept {
    const double size = std::abs(deviation);
    const bool young = age_ < kRangeSamples;
    if (young && size > 0.0) age_ += 1.0;
    outside_for_ = young || size <= kRangeMargin * peak_ ? 0.0 : outside_for_ + 1.0;
    peak_ = outside_for_ > 0.0
                ? std::max(peak_, 1.0 / kLargestValue) * (1.0 + kRangeGrowth * outside_for_)
                : std::max(size, flushed((1.0 - kRangeFade) * peak_));
    return outside_for_ == 0.0;
  }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.peak_);
    archive.number(self.age_);
  }

 private:
  double peak_ = 0.0;
  double age_ = 0.0;
  double outside_for_ = 0.0;
};

}  // namespace physmark::detail
