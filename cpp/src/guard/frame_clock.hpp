#pragma once

#include <algorithm>
#include <cstdint>

#include "guard/shape.hpp"

namespace physmark::detail {

/// The largest count of steps or frames that a checkpoint may hold.
inline constexpr std::int64_t kLastStep = std::int64_t{1} << 62;
/// The most steps that share the channels' tests, or a slice of a refit. More would delay the
/// verdict, or slow the learning.
inline constexpr Index kMostExtraSteps = 2;

/// Counts steps and frames, and says which part of a frame's work is due on this step.
///
/// A frame is the mean of the signals over one hold. It ends with the reading of the step on which
/// the watermark changes, whose phase is 0. The channels' tests share the first steps, and the
/// joint test has the next. The row follows, and learning has the rest. A short hold puts several
/// on one step.
class FrameClock {
 public:
  FrameClock(const Shape& shape, Index hold)
      : channels_(shape.outputs > 1 ? shape.outputs : 0), whole_slice_(shape.work_per_step()) {
    set_hold(hold);
  }

  /// Only between holds.
  void set_hold(Index hold) noexcept {
    hold_ = hold;
    joint_test_ = std::min({(hold - 1) / (kMostExtraSteps + 1), kMostExtraSteps, channels_});
    work_ = std::max(kLeastWorkPerStep, whole_slice_ / std::min(hold - after(2), kMostExtraSteps));
  }
  /// Call it on a step of phase 0, once the reading is in.
  void end_frame() noexcept {
    ++frame_;
    frame_end_ = steps_;
  }
  /// True if that also ends the hold.
  bool end_step() noexcept {
    ++steps_;
    if (++phase_ == hold_) phase_ = 0;
    return phase_ == 0;
  }

  [[nodiscard]] std::int64_t steps() const { return steps_; }
  [[nodiscard]] Index hold() const { return hold_; }
  /// The number of the latest frame, from 0.
  [[nodiscard]] std::int64_t frame() const { return frame_; }

  [[nodiscard]] bool starts_hold() const { return phase_ == 0; }
  /// How many channels must have been tested by the end of this step.
  [[nodiscard]] Index channels_due() const {
    return phase_ + 1 < joint_test_ ? channels_ * (phase_ + 1) / joint_test_ : channels_;
  }
  [[nodiscard]] bool joint_test_due() const { return phase_ >= joint_test_; }
  [[nodiscard]] bool row_due() const { return phase_ == after(1); }
  [[nodiscard]] bool learning_due() const { return phase_ >= after(2); }
  /// What this step may spend on learning, in multiply-adds.
  [[nodiscard]] Index work() const { return work_; }

  [[nodiscard]] std::int64_t first_step_of(std::int64_t frame) const {
    const std::int64_t frames = frame_ + 1 - frame;
    const double steps = static_cast<double>(frames) * static_cast<double>(hold_);
    return steps > static_cast<double>(frame_end_) ? 0 : frame_end_ + 1 - frames * hold_;
  }
  /// The steps until the tests of so many frames are done.
  [[nodiscard]] double steps_to_verdict(double frames) const {
    return frames * static_cast<double>(hold_) + static_cast<double>(joint_test_);
  }
  /// A limit in frames, as steps. An attack may begin on any step of a frame.
  [[nodiscard]] double limit_in_steps(double frames) const {
    return steps_to_verdict(frames + 1.0) - 1.0;
  }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.integer(self.steps_, 0, kLastStep);
    archive.integer(self.phase_, Index{0}, self.hold_ - 1);
    archive.integer(self.frame_, std::int64_t{-1}, self.steps_ - 1);
  }
  /// Completes a load.
  void resume() noexcept { frame_end_ = steps_ - (phase_ == 0 ? hold_ : phase_); }

 private:
  friend class ReleasedFormats;

  /// The phase that is so many steps after the joint test, or else the last.
  [[nodiscard]] Index after(Index steps) const { return std::min(joint_test_ + steps, hold_ - 1); }

  Index channels_;
  Index whole_slice_;  // of a refit, which the steps of a frame do together
  Index hold_ = 1;
  Index joint_test_ = 0;  // a phase
  Index work_ = 0;
  std::int64_t steps_ = 0;
  Index phase_ = 0;  // steps since the watermark last could change
  std::int64_t frame_ = -1;
  std::int64_t frame_end_ = 0;  // the latest frame's last step
};

}  // namespace physmark::detail
