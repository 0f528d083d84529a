#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "guard/averages.hpp"

namespace physmark::detail {

/// When a proof of life runs out. The limit on its age moves with the echo and the noise, which an
/// attacker can sway. So a lower limit holds at once, and a higher one only for a later proof:
/// whatever limit was stated when the readings turned false is kept.
class Deadline {
 public:
  /// The limit from `step` on, in steps.
  void set_limit(double limit, std::int64_t step) noexcept {
    limit_ = limit;
    in_force_ = std::min(in_force_, limit);
    for (Mark& mark : marks_) mark.least_limit = std::min(mark.least_limit, limit);
    if (static_cast<double>(step - marks_[newest_].step) * kMarksInLimit < limit) return;
    newest_ = (newest_ + 1) % marks_.size();
    marks_[newest_] = {step, limit};
  }
  /// Notes that the readings were live at `start` or later.
  void renew(std::int64_t start) noexcept {
    live_at_ = start;
    if (!(in_force_ < limit_)) return;
    for (const Mark& mark : marks_) {
      if (mark.step < start) in_force_ = std::max(in_force_, mark.least_limit);
    }
  }
  void expire() noexcept { live_at_ = -1; }

  [[nodiscard]] double limit() const { return limit_; }
  /// That of the latest proof.
  [[nodiscard]] double in_force() const { return in_force_; }
  /// The share of the limit in force that will have run out by `step`.
  [[nodiscard]] double used_by(double step) const {
    return (step - static_cast<double>(live_at_)) / in_force_;
  }
  [[nodiscard]] bool overdue(std::int64_t step) const {
    return live_at_ < 0 || !(static_cast<double>(step + 1 - live_at_) <= in_force_);
  }

 private:
  static constexpr double kMarksInLimit = 8.0;

  struct Mark {
    std::int64_t step = 0;
    double least_limit = kInfinity;  // since then
  };

  double limit_ = kInfinity;
  double in_force_ = kInfinity;  // the least since before `live_at_`
  std::array<Mark, 16> marks_{};
  std::size_t newest_ = 0;
  std::int64_t live_at_ = -1;  // negative without a proof
};

}  // namespace physmark::detail
