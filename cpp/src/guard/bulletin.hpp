#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "common/dense.hpp"
#include "guard/averages.hpp"
#include "guard/frame_clock.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// The guard's figures in a form that may be shown to anybody.
///
/// Each of them depends a little on the latest signs. A forger who saw one move could learn a sign,
/// and add its echo to false readings. So they are noted at intervals, shown one interval later,
/// and rounded. An interval is the time after which no model bets on a sign any more.
class Bulletin {
 public:
  enum Figure : std::uint8_t {
    // Of the guard.
    threshold,
    joint_delay,
    joint_blind_limit,
    // Of each sensor.
    echo_ratio,
    expected_delay,
    proof_age,
    blind_limit,
    gain,
    amplitude_needed,
    // Of each input.
    rms,
    travel,
  };

  explicit Bulletin(const Shape& shape)
      : lags_(shape.lags),
        shown_(Matrix::Zero(travel + 1, std::max(shape.outputs, shape.inputs))),
        noted_(shown_) {}

  [[nodiscard]] bool due(const FrameClock& clock) const { return clock.steps() >= due_at_; }
  void show_noted() noexcept { shown_ = noted_; }
  /// New figures are to be noted now.
  void turn(const FrameClock& clock) noexcept {
    due_at_ = clock.steps() + Index{kMaxDeadTime} + (lags_ + 1) * clock.hold();
    show_noted();
  }
  /// A NaN is shown as infinite.
  void note(Figure figure, Index which, double value) noexcept {
    noted_(Index{figure}, which) = std::fmin(value, kLargestValue);
  }
  /// To two significant digits.
  [[nodiscard]] double shown(Figure figure, Index which = 0) const noexcept {
    const double value = shown_(Index{figure}, which);
    if (!(value < kLargestValue)) return kInfinity;
    if (!(value > 1.0 / kLargestValue)) return 0.0;
    // A whole power of ten is exact, and its inverse is not.
    const double exponent = std::floor(std::log10(value)) - 1.0;
    const double scale = std::pow(10.0, std::abs(exponent));
    return exponent < 0.0 ? std::round(value * scale) / scale : std::round(value / scale) * scale;
  }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.integer(self.due_at_, 0, 2 * (kLastStep - 1));
    archive.numbers(self.shown_);
    archive.numbers(self.noted_);
  }

 private:
  Index lags_;
  std::int64_t due_at_ = 0;  // a step
  Matrix shown_;             // a column for each sensor or input
  Matrix noted_;
};

}  // namespace physmark::detail
