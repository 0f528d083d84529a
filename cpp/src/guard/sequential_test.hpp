#pragma once

#include <cstdint>

#include "guard/echo_filter.hpp"

namespace physmark::detail {

/// The CUSUM of log t(s) − log t(s − ρ·a): evidence that the echo is missing, never below zero.
/// Student's t and a cap on each step keep a few wild readings from raising the alarm.
class SequentialTest {
 public:
  explicit SequentialTest(double false_alarm_period);

  /// Sets the threshold for an echo whose mean square is `signal_to_noise` noise variances.
  void calibrate(double signal_to_noise) noexcept;

  /// Weighs the echo of step `step`. True if the score has reached the threshold.
  bool add(const Echo& echo, double gain, std::int64_t step) noexcept;
  void reset() noexcept { score_ = 0.0; }

  [[nodiscard]] double period() const { return period_; }
  [[nodiscard]] double score() const { return score_; }
  [[nodiscard]] double threshold() const { return threshold_; }
  /// The step on which the score last left zero: the likeliest start of an attack.
  [[nodiscard]] std::int64_t rising_since() const { return rising_since_; }

  /// The median number of steps to an alarm under a replay. `overlap` is the mean cos² between
  /// unrelated echoes.
  [[nodiscard]] double expected_delay(double signal_to_noise, double overlap) const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.score_);
    archive.number(self.threshold_);
    archive.integer(self.rising_since_, std::int64_t{0}, std::int64_t{1} << 62);
    if constexpr (Archive::kReading) {
      archive.require(self.score_ >= 0.0 && self.threshold_ > 0.0, "the test's score");
    }
  }

 private:
  double period_;
  double threshold_ = 0.0;
  double score_ = 0.0;
  std::int64_t rising_since_ = 0;
};

}  // namespace physmark::detail
