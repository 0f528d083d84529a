#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>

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
    next_ = std::min(next_, limit);
    latest_step_ = step;
  }
  /// Notes that the readings were live at `start` or later.
  void renew(std::int64_t start) noexcept {
    live_at_ = start;
    if (start <= next_since_) return;
    in_force_ = next_;
    next_ = limit_;
    next_since_ = latest_step_;
  }
  void expire() noexcept { live_at_ = kNever; }

  [[nodiscard]] double limit() const { return limit_; }
  [[nodiscard]] std::int64_t live_at() const { return live_at_; }
  [[nodiscard]] bool overdue(std::int64_t step) const {
    return live_at_ == kNever || !(static_cast<double>(step + 1 - live_at_) <= in_force_);
  }

 private:
  static constexpr std::int64_t kNever = -1;

  double limit_ = std::numeric_limits<double>::infinity();
  double in_force_ = limit_;  // the least since before `live_at_`
  double next_ = limit_;      // the least since `next_since_`
  std::int64_t next_since_ = 0;
  std::int64_t latest_step_ = 0;
  std::int64_t live_at_ = kNever;
};

}  // namespace physmark::detail
