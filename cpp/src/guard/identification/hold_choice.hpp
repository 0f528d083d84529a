#pragma once

#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "common/dense.hpp"
#include "guard/averages.hpp"
#include "guard/identification/echo_scan.hpp"
#include "guard/screening/frame_mean.hpp"
#include "guard/shape.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {

/// The factor by which a hold must shorten the delay, for the guard to leave a hold of 1. Fitted on
/// the process loops and random plants.
inline constexpr double kClearlyBetter = 1.5;
/// A delay that protects nothing, in steps. Longer ones count as this.
inline constexpr double kUselessDelay = 20000.0;
/// The steps at one hold after which the search ends. Derived: at a hold of 1, they show an echo
/// that the longest hold would catch in 3,000.
inline constexpr double kHoldSearchSteps = 131072.0;

/// Finds the hold that catches a replay soonest, or that costs least, without trying any.
///
/// The means of s frames hold 1/s of the watermark's power, which a hold s times as long would make
/// whole. So a scan of those means, for s = 2, 4, 8 …, tells each longer hold's signal-to-noise
/// ratio, and from that its delay. Only if no echo shows at all is a longer hold tried blind,
/// in turn with ever longer spells at a hold of 1. A hold at which an echo that was known does not
/// come back is given up.
class HoldChoice {
 public:
  explicit HoldChoice(const Shape& shape);

  void restart(Index hold) noexcept;
  /// Takes the signals of a frame, as EchoScan does.
  void add(std::span<const double> signals) noexcept;
  /// Takes in a sensor's arrivals at the hold in force, and the steps of delay that its test
  /// expects.
  void note(const EchoScan& scan, double expected_delay) noexcept {
    note_arrivals(scan, 0);
    expected_delay_[scan.sensor()] = expected_delay;
  }

  /// What a hold does to the watermark's cost. With neither field, it costs nothing.
  struct Costs {
    /// If the cost is fixed, the share of it that grows with the plant's answer.
    std::optional<double> response_share = std::nullopt;
    /// If it is to be least, what one sensor needs at a hold that gives this delay, both in steps.
    std::function<double(Index sensor, double hold, double delay)> of_delay = nullptr;
  };
  /// How far the guard has come at the hold in force.
  struct Progress {
    bool model_has_echo = false;    // the latest joint fit found one
    bool all_echoes_found = false;  // it is watching, and has lost no sensor by a change of hold
    double quickest_delay = kInfinity;  // that its tests expect, in steps
    Costs costs = {};
  };
  /// The hold in force, unless another is clearly better or this one has failed.
  Index choose(const Progress& progress) noexcept;
  /// Whether this hold works, and every sensor has had the time to show a useful echo.
  [[nodiscard]] bool settled() const { return working_hold_ == hold_ && searched(); }

  /// Whether it has had to try holds blind, and has found no echo yet.
  [[nodiscard]] bool blind() const {
    return !any_found() && working_hold_ == 0 && (hold_ > 1 || blind_hold_ > 1);
  }
  /// Whether a much better hold would have shown by now.
  [[nodiscard]] bool has_had_a_look() const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.steps_);
    archive.integer(self.blind_hold_, Index{1}, static_cast<Index>(kMaxAutoHold));
    for (auto* flag : {&self.shortened_, &self.may_shorten_}) archive.flag(*flag);
    archive.numbers(self.found_);
    if (archive.version() > 2) {
      archive.integer(self.working_hold_, 0, kMaxAutoHold);
      archive.integer(self.longest_hold_, 1, kMaxAutoHold);
    }
    if (archive.version() > 3) {
      archive.integer(self.safe_hold_, 1, kMaxAutoHold);
      archive.integer(self.goal_, 1, kMaxAutoHold);
    }
    if (archive.version() > 2 ? self.settled() : self.searched()) return;
    archive.numbers(self.strength_);
    archive.require(self.strength_.minCoeff() >= 0.0, "an energy is negative");
    for (Index i = 0; i + 1 < self.scales_; ++i) {
      EchoScan::serialize(self.coarse_[static_cast<std::size_t>(i)].scan, archive);
    }
  }

 private:
  struct Coarse {
    FrameMean mean;
    EchoScan scan;
  };

  [[nodiscard]] bool found(Index sensor) const { return found_[sensor] > 0.0; }
  [[nodiscard]] bool any_found() const { return found_.maxCoeff() > 0.0; }
  [[nodiscard]] bool searched() const { return any_found() && steps_ >= kHoldSearchSteps; }
  /// The next hold on the way to `goal_`.
  [[nodiscard]] Index next_stage() const;
  void note_arrivals(const EchoScan& scan, Index scale) noexcept;
  /// Of one sensor, in steps, at 2^scale times the hold. If it is not `held`, the watermark has
  /// that hold's spectrum and still a new sign on each frame.
  [[nodiscard]] double delay(Index sensor, Index scale, double response_share, bool held) const;
  /// The same, summed over the sensors with an echo.
  [[nodiscard]] double total_delay(Index scale, double response_share, bool held) const;
  [[nodiscard]] bool weakens_an_echo(Index scale, double response_share) const;
  /// The largest over the sensors; infinite if none needs anything.
  [[nodiscard]] double cost_at(Index scale, const Costs& costs) const;
  [[nodiscard]] std::optional<Index> cheapest_hold(const Costs& costs) const;
  [[nodiscard]] Index best_hold(const Costs& costs) const;
  [[nodiscard]] bool has_failed(double response_share) const;
  [[nodiscard]] Index next_blind(const Progress& progress) const;

  Shape shape_;
  std::vector<Coarse> coarse_;  // of 2, 4, 8 … frames
  Index hold_ = 1;
  Index blind_hold_ = 1;               // the last that was tried in vain
  Index working_hold_ = 0;             // the last at which all the echoes were found; 0 if none
  Index longest_hold_ = kMaxAutoHold;  // that has not failed
  Index safe_hold_ = kMaxAutoHold;     // the longest that the tests of the working hold can bear
  Index goal_ = 1;                     // a longer hold than that is reached in stages
  Index scales_ = 1;                   // in use, the frames' own included
  Index frames_ = 0;
  double steps_ = 0.0;
  Vector expected_delay_;    // which a scan overstates, for a smooth echo
  Matrix strength_;          // the signal-to-noise ratio of each sensor (a column) at each scale
  Vector found_;             // 1 for each sensor whose echo is beyond chance at some scale
  bool shortened_ = false;   // by the last change
  bool may_shorten_ = true;  // false once a shortening has been undone
};

}  // namespace physmark::detail
