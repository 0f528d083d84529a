#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "common/dense.hpp"
#include "guard/averages.hpp"
#include "guard/identification/echo_scan.hpp"
#include "guard/shape.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {

/// The factor by which a hold must shorten the delay, to be worth leaving the shortest for. Fitted
/// on the process loops and random plants.
inline constexpr double kClearlyBetter = 1.5;

/// What one sensor's watermark must cost at a hold that gives this delay, both in steps.
using CostOfDelay = std::function<double(Index sensor, double hold, double delay)>;

/// The one rule for a hold, whether the `delays` come from a scan, a model or a trial. They are in
/// steps, with a row for each sensor and a column for each of the rising `holds`. It takes the
/// least cost, or else the least total delay, and leaves the first hold only for a `margin`.
Index best_hold(std::span<const Index> holds, const Matrix& delays, const CostOfDelay& cost,
                double margin = kClearlyBetter);

/// Finds the delay at each hold, and so the best one, without trying any.
///
/// The means of s frames hold 1/s of the watermark's power, which a hold s times as long would make
/// whole. So a scan of those means, for s = 2, 4, 8 …, tells each longer hold's signal-to-noise
/// ratio, and from that its delay. A hold that gives no model in due time is left: for the last
/// one that worked, or else for longer ones in turn, with ever longer spells at a hold of 1.
class HoldChoice {
 public:
  /// What a hold does to the watermark's cost. With neither field, it costs nothing.
  struct Costs {
    /// If the cost is fixed, the share of it that grows with the plant's answer.
    std::optional<double> response_share = std::nullopt;
    CostOfDelay of_delay = nullptr;  // if it is to be least
  };
  /// How far the guard has come at the hold in force. Delays are in steps.
  struct Progress {
    // Of the sensor whose scan has been read.
    double expected_delay = kInfinity;
    bool lost = false;  // whether it had a model before the change of hold, and has none yet
    // Of the joint monitor.
    bool fit_has_echo = false;
    bool has_model = false;
    bool all_echoes_found = false;      // it has a model, and no sensor is lost
    double quickest_delay = kInfinity;  // of the tests that would go on under a new hold
    Costs costs = {};
  };

  /// One that is not `automatic` is always settled, and takes no memory for scans.
  explicit HoldChoice(const Shape& shape, bool automatic = true);

  void restart(Index hold) noexcept;
  /// Takes each frame's longest expected delay, in steps. Holds that cannot beat it are not
  /// scanned.
  void follow(double slowest_delay) noexcept;
  /// Takes the signals of a frame, as EchoScan does.
  void add(std::span<const double> signals) noexcept;
  /// Takes in a sensor's arrivals at the hold in force.
  void choose(const EchoScan& scan, const Progress& progress) noexcept;
  /// The hold in force, unless another is clearly better or this one has failed.
  [[nodiscard]] Index wanted() const { return wanted_; }
  /// Turns that wish down.
  void keep() noexcept { wanted_ = hold_; }

  [[nodiscard]] bool automatic() const { return !scans_.empty(); }
  /// Whether this hold works, and every sensor has had the time to show a useful echo.
  [[nodiscard]] bool settled() const {
    return !automatic() || (working_hold_ == hold_ && searched());
  }
  /// Whether another hold could be better for now.
  [[nodiscard]] bool searching() const { return !settled() && (hold_ > 1 || scanned_ > 1); }
  /// Whether it has had to try holds blind, and has found no echo yet.
  [[nodiscard]] bool blind() const {
    return automatic() && !any_found() && working_hold_ == 0 && (hold_ > 1 || blind_hold_ > 1);
  }
  /// Until a much better hold would have shown.
  [[nodiscard]] bool needs_full_power() const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    if (!self.automatic()) return;
    archive.number(self.steps_);
    archive.integer(self.blind_hold_, 1, kMaxAutoHold);
    for (auto* flag : {&self.shortened_, &self.may_shorten_}) archive.flag(*flag);
    archive.numbers(self.seen_at_);
    if (archive.version() > 2) {
      archive.integer(self.working_hold_, 0, kMaxAutoHold);
      archive.integer(self.longest_hold_, 1, kMaxAutoHold);
    }
    if (archive.version() > 3) archive.integer(self.goal_, 1, kMaxAutoHold);
    if (archive.version() > 2 ? self.settled() : self.searched()) return;
    archive.numbers(self.strength_);
    archive.require(self.strength_.minCoeff() >= 0.0, "an energy is negative");
    for (Index i = 0; i + 1 < self.scales_; ++i) {
      EchoScan::serialize(self.scans_[static_cast<std::size_t>(i)], archive);
    }
  }

 private:
  [[nodiscard]] bool found(Index sensor) const;
  [[nodiscard]] bool any_found() const;
  [[nodiscard]] bool searched() const;
  void note_arrivals(const EchoScan& scan, Index scale) noexcept;
  /// Of one sensor, in steps, at 2^scale times the hold. If it is not `held`, the watermark has
  /// that hold's spectrum and still a new sign on each frame.
  [[nodiscard]] double delay(Index sensor, Index scale, const Costs& costs, bool held = true) const;
  [[nodiscard]] bool weakens_an_echo(Index scale, const Costs& costs) const;
  Index better_hold(const Costs& costs) noexcept;
  /// Whether this sensor should long have given a model.
  [[nodiscard]] bool has_failed(Index sensor, const Progress& progress) const;
  void give_up() noexcept;

  Shape shape_;
  std::vector<EchoScan> scans_;  // of the means of 2, 4, 8 … frames
  Matrix sums_;    // for those means: a column of the signals' sums, then of their counts
  Vector sample_;  // the same for one frame
  std::vector<Index> holds_;  // at each scale
  Index hold_ = 1;
  Index wanted_ = 1;
  Index blind_hold_ = 1;               // the last that was tried in vain
  Index working_hold_ = 0;             // the last at which all the echoes were found; 0 if none
  Index longest_hold_ = kMaxAutoHold;  // that has not failed
  Index wish_ = 1;                     // the best, as last chosen
  Index goal_ = 1;                     // that, once a first stage towards it has been taken
  Index scales_ = 1;                   // up to the longest hold, the frames' own included
  Index scanned_ = 1;                  // of those
  std::uint64_t frames_ = 0;
  double steps_ = 0.0;
  Vector expected_delay_;    // which a scan overstates, for a smooth echo
  Matrix strength_;          // the signal-to-noise ratio of each sensor (a column) at each scale
  Vector seen_at_;           // the steps at which each sensor's echo was last beyond chance, or 0
  Matrix delays_;            // for best_hold
  bool shortened_ = false;   // by the last change
  bool may_shorten_ = true;  // false once a shortening has been undone
};

}  // namespace physmark::detail
