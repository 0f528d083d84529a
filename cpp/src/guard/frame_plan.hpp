#pragma once

#include <algorithm>

#include "common/dense.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// For each so many steps of a hold, the tests and the row are spread over one step more. Fitted on
/// the speed benchmark.
inline constexpr Index kHoldStepsPerExtraStep = 3;
/// The most steps that they are spread over, beyond the first. More would delay the verdict.
inline constexpr Index kMostExtraSteps = 2;
/// The most parts that a slice of a refit is cut into. More would slow the learning.
inline constexpr Index kMostSliceParts = 2;

/// Which step of a hold does which part of a frame's work, so that none does all of it.
///
/// The channels' tests share the first steps, and the joint test has the next. The row follows, and
/// learning has the rest. A short hold puts several on one step. A phase is the number of steps
/// since the frame's last reading.
class FramePlan {
 public:
  FramePlan(const Shape& shape, Index hold) : channels_(shape.outputs > 1 ? shape.outputs : 0) {
    const Index extra_steps = std::min((hold - 1) / kHoldStepsPerExtraStep, kMostExtraSteps);
    joint_test_ = std::min(extra_steps, channels_);
    row_parts_ = std::min(1 + extra_steps, shape.work_per_step() / kLeastWorkPerStep);
    // A row that is cut up begins with a small part, which the joint test's step has room for.
    row_ = row_parts_ > 1 ? joint_test_ : std::min(joint_test_ + 1, hold - 1);
    learning_ = std::min(row_ + row_parts_, hold - 1);
    work_ = std::max(kLeastWorkPerStep,
                     shape.work_per_step() / std::min(hold - learning_, kMostSliceParts));
  }

  /// How many channels have been tested by the end of this phase.
  [[nodiscard]] Index channels_tested(Index phase) const {
    return phase + 1 < joint_test_ ? channels_ * (phase + 1) / joint_test_ : channels_;
  }
  /// The phase of the last test, and so the most steps that a verdict is late by.
  [[nodiscard]] Index joint_test() const { return joint_test_; }
  /// The first of the phases that add the row, and their number.
  [[nodiscard]] Index row() const { return row_; }
  [[nodiscard]] Index row_parts() const { return row_parts_; }
  /// The first of the phases that learn.
  [[nodiscard]] Index learning() const { return learning_; }
  /// What each of those may spend, in multiply-adds. Together they do one whole slice or more.
  [[nodiscard]] Index work() const { return work_; }

 private:
  Index channels_;
  Index joint_test_;
  Index row_;
  Index row_parts_;
  Index learning_;
  Index work_;
};

}  // namespace physmark::detail
