#pragma once

#include <optional>

#include "common/dense.hpp"
#include "guard/detection/tracker.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// How late an echo may come. A feed of old readings looks like a longer dead time, and a model
/// that learned it would call them live. All times are in steps.
///
/// A sensor's echo of each input is held to the time at which it first came. A limit that followed
/// the models would let a feed fall behind by creeping.
class ArrivalLimit {
 public:
  explicit ArrivalLimit(const Shape& shape);

  /// Judges a new fit of one sensor, if its echo is clear. One that is `trusted` and in time sets
  /// the limits of the inputs that have none yet. True if it is clear, and too late.
  bool take_fit(const ArxModel& model, const Equalizer& equalizer, double hold,
                bool trusted) noexcept;
  /// Whether the latest clear fit had its echo too late.
  [[nodiscard]] bool behind() const { return behind_; }
  /// Whether a candidate may not be trusted for that reason, or since its echo comes much later
  /// than the `longest_dead_time`.
  [[nodiscard]] bool refuses(const Tracker& candidate, double hold,
                             std::optional<double> longest_dead_time) const;

  /// Notes the dead time of a model that is being set aside.
  void set_aside(const Tracker& trusted, double hold) noexcept;
  /// Whether any has been.
  [[nodiscard]] bool knows_dead_time() const { return known_dead_time_ >= 0.0; }
  /// The longest that may be searched for; empty if none is known.
  [[nodiscard]] std::optional<double> longest_dead_time() const;
  /// For frames of another length, in which the same echo takes another shape.
  void change_hold() noexcept;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.known_dead_time_);
    if (archive.version() < 4) return;
    archive.numbers(self.limits_);
    archive.numbers(self.earlier_limits_);
    archive.flag(self.behind_);
  }
  /// For format 2, which keeps no dead time.
  void allow_any_dead_time() noexcept { known_dead_time_ = kMaxDeadTime; }

 private:
  /// Judges by the inputs of which `least_sure_share` of the echo is beyond estimation error. Empty
  /// if none of those has a limit.
  [[nodiscard]] std::optional<bool> is_late(const ArxModel& model, const Equalizer& equalizer,
                                            double hold, double least_sure_share) const;

  double lags_;
  double known_dead_time_ = -1.0;
  // For each input; kLargestValue where there is none.
  Vector limits_;          // from this hold
  Vector earlier_limits_;  // from the others
  bool behind_ = false;
};

}  // namespace physmark::detail
