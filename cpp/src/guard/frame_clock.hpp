#pragma once

#include <cstdint>

#include "guard/frame_plan.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// The largest count of steps or frames that a checkpoint may hold.
inline constexpr std::int64_t kLastStep = std::int64_t{1} << 62;

/// Counts steps and frames, and says which part of a frame's work is due on this step.
///
/// A frame is the mean of the signals over one hold. It ends with the reading of the step on which
/// the watermark changes, whose phase is 0.
class FrameClock {
 public:
  FrameClock(const Shape& shape, Index hold) : shape_(shape), hold_(hold), plan_(shape, hold) {}

  /// Only between holds.
  void set_hold(Index hold) noexcept {
    hold_ = hold;
    plan_ = FramePlan(shape_, hold);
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
  [[nodiscard]] Index channels_due() const { return plan_.channels_tested(phase_); }
  [[nodiscard]] bool joint_test_due() const { return phase_ >= plan_.joint_test(); }
  [[nodiscard]] bool row_due() const { return phase_ == plan_.row(); }
  /// Which of the `row_parts` this step adds to the Gram matrix, if `row_part_due`.
  [[nodiscard]] Index row_part() const { return phase_ - plan_.row(); }
  [[nodiscard]] Index row_parts() const { return plan_.row_parts(); }
  [[nodiscard]] bool row_part_due() const { return row_part() >= 0 && row_part() < row_parts(); }
  [[nodiscard]] bool learning_due() const { return phase_ >= plan_.learning(); }
  /// What this step may spend on learning, in multiply-adds.
  [[nodiscard]] Index work() const { return plan_.work(); }

  [[nodiscard]] std::int64_t first_step_of(std::int64_t frame) const {
    const std::int64_t frames = frame_ + 1 - frame;
    const double steps = static_cast<double>(frames) * static_cast<double>(hold_);
    return steps > static_cast<double>(frame_end_) ? 0 : frame_end_ + 1 - frames * hold_;
  }
  /// The steps until the tests of so many frames are done.
  [[nodiscard]] double steps_to_verdict(double frames) const {
    return frames * static_cast<double>(hold_) + static_cast<double>(plan_.joint_test());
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

  Shape shape_;
  Index hold_;
  FramePlan plan_;
  std::int64_t steps_ = 0;
  Index phase_ = 0;  // steps since the watermark last could change
  std::int64_t frame_ = -1;
  std::int64_t frame_end_ = 0;  // the latest frame's last step
};

}  // namespace physmark::detail
