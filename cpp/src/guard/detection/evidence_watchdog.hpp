#pragma once

#include <algorithm>

#include "guard/tuning.hpp"

namespace physmark::detail {

/// Whether the test is getting enough evidence to catch an attack in good time. Gaps, loud noise
/// and lost channels all starve it, and an attacker could hide in any of them.
class EvidenceWatchdog {
 public:
  /// `share` is this step's evidence against the usual; zero if there was no reading.
  void add(double share, bool had_reading) noexcept {
    const double shortfall =
        1.0 - std::min(tuning::kLargestEvidenceShare, share) / tuning::kEnoughEvidence;
    overdue_ = std::clamp(overdue_ + shortfall, 0.0, tuning::kPatience);
    gap_ = had_reading ? 0.0 : gap_ + 1.0;
    if (gap_ >= tuning::kGapPatience) overdue_ = tuning::kPatience;
    if (overdue_ >= tuning::kPatience) lapsed_ = true;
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
  double overdue_ = 0.0;
  double gap_ = 0.0;
  bool lapsed_ = false;
};

}  // namespace physmark::detail
