#pragma once

#include <optional>
#include <span>

#include "guard/identification/dead_times.hpp"
#include "guard/identification/echo_scan.hpp"
#include "guard/identification/hold_choice.hpp"

namespace physmark::detail {

/// Finds, with no model, when each input's echo arrives in each sensor and which hold suits it.
///
/// The scan runs until each sensor has had its turn, and afterwards while a model is being sought
/// or the hold is still open.
class TimeScaleSearch {
 public:
  /// It chooses the hold if none is `fixed`. See DeadTimes for `signs_in_common`.
  TimeScaleSearch(const Shape& shape, std::optional<Index> fixed_hold, bool signs_in_common);

  [[nodiscard]] bool chooses_hold() const { return hold_choice_.has_value(); }
  [[nodiscard]] bool choosing_hold() const { return hold_choice_ && !hold_choice_->settled(); }
  /// Whether it has work left even if every monitor has a model.
  [[nodiscard]] bool unfinished() const {
    return (choosing_hold() && !hold_choice_->resting()) || scanned_for_ < scan_.tour();
  }
  /// See HoldChoice.
  [[nodiscard]] bool blind() const { return hold_choice_ && hold_choice_->blind(); }
  /// Whether it has yet to see what the full amplitude can do.
  [[nodiscard]] bool needs_full_power() const {
    return choosing_hold() && !hold_choice_->has_had_a_look();
  }
  /// See HoldChoice. Only while it is `choosing_hold`.
  void follow(double slowest_delay) noexcept { hold_choice_->follow(slowest_delay); }
  /// Takes the signals of a frame, as EchoScan does. Holds are compared only at `full_power`.
  /// Returns the sensor that `decide` is now due for, if any.
  std::optional<Index> add(std::span<const double> signals, bool full_power = true) noexcept;
  /// Updates `wanted_hold`, and that sensor's dead times up to the `longest`, in frames. Returns
  /// the tap that has a new meaning, if any.
  std::optional<Index> decide(Index longest, const HoldChoice::Progress& progress) noexcept;

  /// Whether that sensor shows twice the evidence that an arrival needs.
  [[nodiscard]] bool shows_plain_echo() const;
  [[nodiscard]] const DeadTimes& dead_times() const { return dead_times_; }
  [[nodiscard]] Index wanted_hold() const { return wanted_hold_; }
  void keep_hold() noexcept { wanted_hold_ = hold_; }
  /// Starts afresh, for frames of this many steps.
  void set_hold(Index hold) noexcept;
  /// Forgets the scan, for a plant that may have changed.
  void restart_scan() noexcept;

  /// The scan is saved only if it is `running`.
  template <class Self, class Archive>
  static void serialize(Self& self, bool running, Archive& archive) {
    if (self.hold_choice_) HoldChoice::serialize(*self.hold_choice_, archive);
    serialize_scan(self, running, archive);
  }

 private:
  friend class ReleasedFormats;

  template <class Self, class Archive>
  static void serialize_scan(Self& self, bool running, Archive& archive) {
    DeadTimes::serialize(self.dead_times_, archive);
    archive.number(self.scanned_for_);
    archive.flag(running);
    if (running) EchoScan::serialize(self.scan_, archive);
  }

  Shape shape_;
  Index hold_ = 1;
  Index wanted_hold_ = 1;
  EchoScan scan_;
  double scanned_for_ = 0.0;  // frames
  bool lowered_ = false;      // the watermark, on the latest frame
  DeadTimes dead_times_;
  std::optional<HoldChoice> hold_choice_;
};

}  // namespace physmark::detail
