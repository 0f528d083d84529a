#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>

#include "common/dense.hpp"
#include "guard/detection/echo.hpp"
#include "guard/detection/offset_test.hpp"
#include "guard/detection/threshold.hpp"

namespace physmark::detail {

/// The fewest frames that can raise the alarm. It caps each frame's evidence. Fitted on spikes.
inline constexpr double kFewestSteps = 4.0;
/// The share of the threshold that nominal evidence alone may fill. Fitted on noise bursts.
inline constexpr double kCreditShare = 0.75;
/// Frames for which the onset of a load step can cancel one channel's echo. Fitted on steps in
/// single loops.
inline constexpr double kOnsetSteps = 15.0;
/// Frames that a lone channel's onset lasts, if an offset explains the evidence. Fitted on the
/// same.
inline constexpr double kOffsetSteps = 40.0;

/// The share of the threshold that a score is held at, while it may not yet raise the alarm. Fitted
/// on steps in single loops.
inline constexpr double kHeldScoreShare = 0.9;

/// A test's part in the guard.
struct TestDesign {
  double false_alarm_period;  // of the whole guard
  double alarm_share;         // of its false alarms
  double freedom;             // of Student's t
  double transient_margin;    // see Threshold
  double lags = 0.0;          // L, by which a bet is late
  double hold = 1.0;          // the test counts frames of this many steps
};

/// The CUSUM of log t(s) − log t(s − ρ·a): evidence that the echo is missing, never below zero.
/// Student's t and a cap on each step keep a few wild readings from raising the alarm.
///
/// Under a strong watermark a replay looks much like a burst of noise of just the echo's size. Each
/// step is therefore weighed twice: robustly, allowing for any burst, and nominally, allowing only
/// for those that no replay could pass for. The score may borrow the difference, up to a share of
/// the threshold. The remainder must be robust evidence, which bounds the chance that one burst
/// raises the alarm.
class Cusum {
 public:
  explicit Cusum(const TestDesign& design);

  /// Starts afresh, for frames of this many steps.
  void set_hold(double hold) noexcept;
  /// Sets the threshold.
  void calibrate(const EchoProfile& profile) noexcept;
  /// Sets for how long borrowed evidence is held back.
  void time_onset(const EchoProfile& profile) noexcept { onset_ = onset_of(profile); }

  /// Weighs the echo of step `step`. True if the score has reached the threshold. `gain` of the
  /// echo is believed to come, and `enough` of that counts as an echo still. The echo of a
  /// `lowered` watermark cannot raise the alarm: an actuator may have swallowed it.
  bool add(const Echo& echo, double gain, double enough, std::int64_t step,
           bool lowered = false) noexcept;
  /// Takes a score that has reached the threshold back to just under it.
  void hold_back() noexcept { score_ = std::nextafter(threshold(), 0.0); }
  /// If the score is back at zero, lets the threshold learn from its peak, if that was `healthy`.
  void end_excursion(bool healthy) noexcept;
  /// Takes the score to the threshold, for an attack that began on step `since`.
  void convict(std::int64_t since) noexcept {
    rising_since_ = score_ > 0.0 ? std::min(rising_since_, since) : since;
    score_ = std::max(score_, threshold());
  }
  void repay() noexcept { score_ = std::max(0.0, score_ - std::exchange(borrowed_, 0.0)); }
  void reset() noexcept { score_ = peak_ = borrowed_ = 0.0; }

  [[nodiscard]] double score() const { return score_; }
  [[nodiscard]] double threshold() const { return threshold_.value(); }
  /// The step on which the score last left zero: the likeliest start of an attack.
  [[nodiscard]] std::int64_t rising_since() const { return rising_since_; }

  [[nodiscard]] double latest_evidence() const { return latest_evidence_; }
  /// The sum of the evidence since `restart_sum`. It is negative if the echo is there.
  [[nodiscard]] double sum() const { return sum_; }
  void restart_sum() noexcept { sum_ = 0.0; }

  /// The share of a replay's evidence that the cap on repeated values has lately left.
  [[nodiscard]] double uncapped_share() const {
    return capped_ > 0.0 ? 1.0 - capped_ / evidence_ : 1.0;
  }
  [[nodiscard]] const TestDesign& design() const { return design_; }
  /// For how many frames of a rise borrowed evidence cannot raise the alarm.
  static double onset_of(const EchoProfile& profile);

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    Threshold::serialize(self.threshold_, archive);
    for (auto* value : {&self.score_, &self.peak_, &self.borrowed_}) {
      archive.number(*value);
      archive.require(*value >= 0.0, "the score is negative");
    }
    if constexpr (Archive::kReading) archive.skip(archive.version() < 4 ? 1 : 0);
    archive.integer(self.rising_since_, 0, std::int64_t{1} << 62);
    if (archive.version() > 2) archive.number(self.sum_);
  }

 private:
  [[nodiscard]] double evidence_of(const FilterOutput& filtered, double freedom) const;
  void note_cap(const Echo& echo, double expected) noexcept;
  void hold_during_onset(const Echo& echo, double expected, std::int64_t step) noexcept;

  TestDesign design_;
  Threshold threshold_;
  double score_ = 0.0;
  double peak_ = 0.0;  // of the score, since it left zero
  double sum_ = 0.0;
  double latest_evidence_ = 0.0;
  // Means of what a frame like this one would give in a replay, and of what the cap would take off.
  double evidence_ = 0.0;
  double capped_ = 0.0;
  double borrowed_ = 0.0;
  double onset_ = 0.0;  // steps
  std::int64_t rising_since_ = 0;
  OffsetTest offset_test_;  // since the hold began
  std::int64_t borrowing_since_ = 0;
};

}  // namespace physmark::detail
