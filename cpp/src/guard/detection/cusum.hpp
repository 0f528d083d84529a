#pragma once

#include <cstdint>

#include "common/dense.hpp"
#include "guard/detection/echo.hpp"
#include "guard/detection/threshold.hpp"
#include "guard/identification/arx_model.hpp"

namespace physmark::detail {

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
  explicit Cusum(double false_alarm_period) : threshold_(false_alarm_period) {}

  /// For an echo whose mean square is `signal_to_noise` noise variances, over `channels` channels.
  void calibrate(double signal_to_noise, Index channels) noexcept;

  /// Weighs the echo of step `step`. True if the score has reached the threshold.
  bool add(const Echo& echo, double gain, std::int64_t step) noexcept;
  void reset() noexcept { score_ = peak_ = borrowed_ = 0.0; }

  [[nodiscard]] double period() const { return threshold_.period(); }
  [[nodiscard]] double score() const { return score_; }
  [[nodiscard]] double threshold() const { return threshold_.value(); }
  /// The step on which the score last left zero: the likeliest start of an attack.
  [[nodiscard]] std::int64_t rising_since() const { return rising_since_; }

  /// The median number of steps to an alarm under a replay. `overlap` is the mean cos² between
  /// unrelated echoes.
  [[nodiscard]] double expected_delay(double signal_to_noise, double overlap,
                                      const ArxModel& model) const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    Threshold::serialize(self.threshold_, archive);
    for (auto* value : {&self.score_, &self.peak_, &self.borrowed_, &self.credit_share_}) {
      archive.number(*value);
      archive.require(*value >= 0.0, "the score is negative");
    }
    archive.integer(self.rising_since_, 0, std::int64_t{1} << 62);
  }

 private:
  [[nodiscard]] double evidence(const FilterOutput& filtered, double freedom) const;
  [[nodiscard]] double largest_evidence() const;

  Threshold threshold_;
  double score_ = 0.0;
  double peak_ = 0.0;  // of the score, since it left zero
  double borrowed_ = 0.0;
  double credit_share_ = 0.0;  // of the threshold: the most that may be borrowed
  std::int64_t rising_since_ = 0;
};

}  // namespace physmark::detail
