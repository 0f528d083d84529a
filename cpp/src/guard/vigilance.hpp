#pragma once

#include <algorithm>

namespace physmark::detail {

/// Whether the test is getting enough evidence to catch an attack in good time. Gaps, loud noise
/// and lost channels all starve it, and an attacker could hide in any of them.
class Vigilance {
 public:
  /// `share` is this step's evidence against the usual; zero if there was no reading.
  void add(double share, bool had_reading) noexcept {
    const double shortfall = 1.0 - std::min(kLargestShare, share) / kEnoughShare;
    overdue_ = std::clamp(overdue_ + shortfall, 0.0, kPatience);
    gap_ = had_reading ? 0.0 : gap_ + 1.0;
    if (gap_ >= kGapPatience) overdue_ = kPatience;
    if (overdue_ >= kPatience) lapsed_ = true;
    if (overdue_ <= 0.0) lapsed_ = false;
  }
  void reset() noexcept { *this = {}; }

  [[nodiscard]] bool lapsed() const { return lapsed_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.overdue_);
    archive.flag(self.lapsed_);
  }

 private:
  static constexpr double kEnoughShare = 0.2;
  static constexpr double kLargestShare = 4.0;
  static constexpr double kPatience = 64.0;     // steps without evidence
  static constexpr double kGapPatience = 16.0;  // steps in a row without a reading

  double overdue_ = 0.0;
  double gap_ = 0.0;
  bool lapsed_ = false;
};

}  // namespace physmark::detail
