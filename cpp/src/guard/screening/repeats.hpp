#pragma once

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"

namespace physmark::detail {

/// A run of repeats is a freeze once it is this unlikely, in nats. Derived: one run in 22,000.
inline constexpr double kFrozenSurprise = 10.0;
/// The longest stall of a link that raises no alarm, in frames. The manual promises it.
inline constexpr double kLongestStall = 32.0;
/// What the sums over runs keep at each change (ratio). Fitted on coarse sensors.
inline constexpr double kRepeatMemory = 0.998;
/// Makes 1/(mean age − offset) close to −ln(chance of a repeat), in frames. Derived for runs of
/// geometric length.
inline constexpr double kRepeatAgeOffset = 0.75;
/// The changes in a row that tell a sensor's period or its scale. Derived: a coarse sensor that
/// repeats four values in five then passes for a slow one 3% of the time.
inline constexpr double kTellingChanges = 16.0;

/// How a signal repeats its value: by chance if it is coarse, until its next update if it is slow,
/// for a while if its link stalls, or for good if it is frozen. All of it comes from the runs
/// between its changes.
class Repeats {
 public:
  /// Takes a frame that has a value, or one of the steps of a `hold`.
  void add(bool repeated, double hold = 1.0) noexcept {
    since_change_ += 1.0;
    if (repeated) {
      run_ += 1.0;
      return;
    }
    time_update();
    // One freeze must not make the next seem usual, so a run counts up to a bounded length.
    // Nor does a stall show that a sensor repeats by itself.
    const bool stall = run_ > 1.0 && run_ <= kLongestStall * hold && never_repeats();
    const double run = run_ > 0.0 && !stall ? std::min(run_, longest_usual_run()) : 0.0;
    runs_ = kRepeatMemory * runs_ + 1.0;
    repeated_ = flushed(kRepeatMemory * repeated_) + run;
    ages_ = flushed(kRepeatMemory * ages_) + 0.5 * run * (run + 1.0);
    run_ = since_change_ = 0.0;
    summarize();
  }
  /// Takes a frame that has none.
  void add_gap() noexcept { since_change_ += 1.0; }

  /// Frames for which the value has repeated exactly.
  [[nodiscard]] double run() const { return run_; }
  /// The frames from one update to the next: the shortest time between the last few changes.
  [[nodiscard]] double period() const { return period_; }
  /// Whether it repeats only because the next update is not yet due.
  [[nodiscard]] bool stale() const { return run_ > 0.0 && run_ < period_; }
  /// Whether it has repeated for much longer than it does by chance.
  [[nodiscard]] bool frozen() const { return run_ > 1.0 && run_ > longest_usual_run(); }
  /// Whether it has outlasted a stall, and is so lively that only a fault explains that.
  [[nodiscard]] bool stuck() const {
    return std::min(run_ * surprise(), stall_surprise()) > kLongestStall;
  }
  /// Whether more updates in a row have repeated than chance allows.
  [[nodiscard]] bool stalled() const { return run_ > 0.0 && stall_surprise() > kFrozenSurprise; }
  /// Whether they may be a stall that has time left. They are then no evidence of an attack.
  [[nodiscard]] bool excused() const {
    return run_ > 0.0 && run_ <= kLongestStall && stall_surprise() > 0.5 * kFrozenSurprise;
  }
  /// The share of the frames on which it changes.
  [[nodiscard]] double changing_share() const { return changing_share_; }
  /// The share of the frames that are not stale.
  [[nodiscard]] double fresh_share() const { return fresh_share_; }
  /// −ln of the chance that a repeating value repeats once more: small for a coarse sensor.
  [[nodiscard]] double surprise() const {
    return 1.0 / ((ages_ + 1.0) / (repeated_ + 1.0) - kRepeatAgeOffset);
  }

  /// The sums stand apart from the rest in the file.
  template <class Self, class Archive>
  static void serialize_sums(Self& self, Archive& archive) {
    archive.number(self.repeated_);
    archive.number(self.ages_);
    archive.require(self.repeated_ >= 0.0 && self.ages_ >= 0.0, "a count is negative");
  }
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    if (archive.version() > 1) archive.number(self.period_);
    if (archive.version() > 2) archive.number(self.runs_);
    archive.require(self.period_ >= 1.0 && self.runs_ >= 0.0, "a sensor's period is out of range");
    if constexpr (Archive::kReading) {
      // The older formats have no count of the runs. Format 2 has two shares that follow from it.
      double share = 0.0;
      for (int i = 0; i < 2 && archive.version() == 2; ++i) archive.number(share);
      if (archive.version() < 3) self.runs_ = 1.0 / (1.0 - kRepeatMemory);
      self.summarize();
    }
  }

 private:
  [[nodiscard]] double longest_usual_run() const { return kFrozenSurprise / surprise(); }

  [[nodiscard]] bool never_repeats() const {
    return changing_share_ == 1.0 && runs_ > kTellingChanges;
  }
  /// −ln of the chance of this run, if each update were to repeat independently.
  [[nodiscard]] double stall_surprise() const {
    const double chance = std::max(1.0 - changing_share_ * period_, 1.0 / (runs_ + 2.0));
    return never_repeats() ? kInfinity : -std::floor(run_ / period_) * std::log(chance);
  }

  void time_update() noexcept {
    if (since_change_ < period_) period_ = 1.0;
    shortest_ = std::min(shortest_, since_change_);
    if (++timed_ < kTellingChanges) return;
    period_ = shortest_;
    shortest_ = kInfinity;
    timed_ = 0.0;
  }
  void summarize() noexcept {
    changing_share_ = repeated_ > 0.0 ? (runs_ + 1.0) / (runs_ + 1.0 + repeated_) : 1.0;
    fresh_share_ = 1.0;
    if (period_ == 1.0) return;
    changing_share_ = std::min(changing_share_, 1.0 / period_);
    fresh_share_ -= (period_ - 1.0) * changing_share_;
  }

  double run_ = 0.0;
  double since_change_ = 0.0;  // frames, with those that had no value

  // Faded sums over the runs that have ended.
  double runs_ = 0.0;
  double repeated_ = 0.0;  // frames
  double ages_ = 0.0;      // the run's length so far, on each of those frames

  double period_ = 1.0;
  double shortest_ = kInfinity;  // of the times between changes, since the period was last set
  double timed_ = 0.0;           // their number

  double changing_share_ = 1.0;
  double fresh_share_ = 1.0;
};

}  // namespace physmark::detail
