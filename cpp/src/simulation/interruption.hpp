#pragma once

#include <chrono>
#include <functional>
#include <utility>

namespace physmark::detail {

/// Calls `check`, which may throw to end a run, often enough that Ctrl-C feels immediate.
class Interruption {
 public:
  explicit Interruption(std::function<void()> check) : check_(std::move(check)) {}

  /// Call it before every step.
  void poll() {
    if (--polls_left_ > 0) return;
    const Clock::time_point now = Clock::now();
    polls_left_ = now - last_read_ < kQuickSteps ? kPollsPerClockRead : 1;
    last_read_ = now;
    if (now < due_) return;
    check_();
    due_ = Clock::now() + kInterval;
  }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds kInterval{100};
  // Reading the clock costs as much as a small step, so it is read less often while reads come
  // within `kQuickSteps` of each other.
  static constexpr int kPollsPerClockRead = 16;
  static constexpr std::chrono::milliseconds kQuickSteps{1};

  std::function<void()> check_;
  int polls_left_ = 2;  // the first read should time a step
  Clock::time_point last_read_ = Clock::now();
  Clock::time_point due_ = last_read_ + kInterval;
};

}  // namespace physmark::detail
