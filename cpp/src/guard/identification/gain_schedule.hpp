#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "common/dense.hpp"
#include "common/lag_window.hpp"
#include "guard/frame_clock.hpp"
#include "guard/identification/arx_model.hpp"
#include "guard/identification/equalizer.hpp"
#include "guard/identification/gain_curve.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// What the joint model made of a frame that it could check.
struct JointResidual {
  const ArxModel& model;
  const Equalizer& equalizer;
  const Vector& residual;  // z, whitened
  const Vector& echo;      // w, likewise
};

/// The gain g of each input at its operating point. The tests and the fits are told of the
/// watermark times g, so that one model serves every point.
///
/// Where g is not known it is taken as zero: that input then gives no evidence either way. It is
/// learned by matching the joint model's residual with the echo that each input would have at a
/// gain of one. Gains and model can so keep each other wrong: a model of another plant shows no
/// gain, and at no gain no other model is learned. So after a long stall, a g that is unknown or
/// far from one is replaced by a guess.
class GainSchedule {
 public:
  /// Inputs that have `signs_in_common` show only a common factor on their gains.
  GainSchedule(const Shape& shape, bool signs_in_common);

  /// Takes one point for all the inputs, or one for each. With none, the last stays. One that is
  /// not a number is unknown, and so are all if the size is wrong.
  void take(std::span<const double> points) noexcept;
  /// Whether a point has ever been given. Until then every gain is 1, and no other call is needed.
  [[nodiscard]] bool active() const { return active_; }
  /// Sets the gains for the hold that begins. `trusted` is whether the joint model is.
  void start_hold(bool trusted) noexcept;
  /// Takes the screened watermark of that hold, before the gain.
  void end_hold(const Vector& watermark) noexcept;
  [[nodiscard]] const Vector& gains() const { return gains_; }
  /// How much longer than now a proof may take, if the gains fall to where they lately were.
  [[nodiscard]] double proof_slack() const;

  /// Learns from a frame that came after the `acting` watermarks. A gain that is in use changes
  /// only if the readings have `proved` the model lately, or it would change under a candidate's
  /// rows.
  void learn(const JointResidual& joint, const LagWindow& acting, bool proved) noexcept;
  void discard_unverified(bool alarm) noexcept;

  /// Takes a frame that is `unwatched` or not. True if the guesses begin, which no test may trust.
  bool count_stall(bool unwatched) noexcept;
  [[nodiscard]] bool guessing() const;

  /// For a model that is learned from the rows to come.
  void start_candidate() noexcept { moved_ = false; }
  /// For a model of another plant, which was fitted at the present gains.
  void forget_gains() noexcept;
  /// For frames of another length. The gains stay.
  void forget_history() noexcept { watermarks_.clear(); }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.flag(self.active_);
    if (!self.active_) return;
    for (auto& curves : self.curves_) {
      GainCurve::serialize(curves.fine, archive);
      GainCurve::serialize(curves.coarse, archive);
      if (archive.version() > 3) archive.number(curves.first_gain);
    }
    archive.numbers(self.gains_);
    if (archive.version() > 3) archive.integer(self.stalled_for_, 0, kLastStep);
    for (auto& point : self.points_) {
      bool known = !std::isnan(point);
      archive.flag(known);
      if (known) archive.number(point);
    }
    if (archive.version() > 3) archive.flag(self.moved_);
    if constexpr (Archive::kReading) self.hold_points_ = self.points_;
  }

 private:
  /// Those of one input. The coarse one pools the points that the fine one does not know, so that a
  /// weak echo at points that are seldom visited is learned too.
  struct Curves {
    static constexpr std::size_t kCoarseCells = 4;

    [[nodiscard]] std::optional<GainCurve::Estimate> estimate(double point) const {
      const auto found = fine.estimate(point);
      return found ? found : coarse.estimate(point);
    }

    GainCurve fine;
    GainCurve coarse{kCoarseCells};
    double recent_gain = 0.0;  // its size, at the points that were known; 0 at first
    double first_gain = 1.0;   // until a point is known: that which the model was fitted at
  };

  /// For the inputs from `first` to before `end`, which learn one factor.
  void learn_factor(const JointResidual& joint, const LagWindow& acting, bool proved, Index first,
                    Index end) noexcept;
  /// Adds that input's whitened echo, times `gain`.
  void add_echo(const ArxModel& model, Index input, const LagWindow& watermarks, double gain,
                Vector& sum) noexcept;

  bool signs_in_common_;
  bool active_ = false;
  std::vector<Curves> curves_;
  Vector points_;  // NaN where unknown
  Vector gains_;
  LagWindow watermarks_;
  LagWindow past_points_;  // at the start of each hold
  Vector hold_points_;
  double loudness_ = 1.0;           // the recent mean square of the residual
  double least_power_ = kInfinity;  // of the gains, lately
  bool moved_ = true;               // the point, since the latest candidate began
  bool at_unknown_point_ = false;
  bool may_stall_ = false;        // whether a gain is far from one
  std::int64_t stalled_for_ = 0;  // frames
  Vector error_;
  Vector echo_;
  Vector trial_echo_;  // of some inputs at the gains that are tried, whitened
  Vector left_;        // the residual, less the echo of the other inputs
};

}  // namespace physmark::detail
