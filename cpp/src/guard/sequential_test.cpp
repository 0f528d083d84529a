#include "guard/sequential_test.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/knob.hpp"

namespace physmark::detail {
namespace {

constexpr double kDegreesOfFreedom = 8.0;
// It takes at least this many steps to raise the alarm.
const double kFewestSteps = knob("FS", 4.0);
// The threshold aims at this many times the period, for what the model does not capture.
const double kPeriodMargin = knob("PM", 3.0);
constexpr double kLeastThreshold = 1.0;

}  // namespace

SequentialTest::SequentialTest(double false_alarm_period) : period_(false_alarm_period) {
  calibrate(1.0);
}

void SequentialTest::calibrate(double signal_to_noise) noexcept {
  // With a drift of d a step, false alarms are at least (eʰ − h − 1)/d steps apart, and never
  // fewer than eʰ. A weak echo therefore needs less than h = ln(period).
  const double target = period_ * std::min(1.0, kPeriodMargin * 0.5 * signal_to_noise);
  const double threshold = std::log(1.0 + target + std::log1p(target + std::sqrt(2.0 * target)));
  threshold_ = threshold > kLeastThreshold ? threshold : kLeastThreshold;
}

bool SequentialTest::add(const Echo& echo, double gain, std::int64_t step) noexcept {
  const double spread = kDegreesOfFreedom * echo.variance;
  const double ratio =
      (spread + square(echo.heard - gain * echo.expected)) / (spread + square(echo.heard));
  const double cap = threshold_ / kFewestSteps;
  const double evidence = std::clamp(0.5 * (kDegreesOfFreedom + 1.0) * std::log(ratio), -cap, cap);
  if (std::isnan(evidence)) return false;
  if (score_ == 0.0) rising_since_ = step;
  score_ = std::max(0.0, score_ + evidence);
  return score_ >= threshold_;
}

double SequentialTest::expected_delay(double signal_to_noise, double overlap) const {
  // Under a replay the missing and the replayed echo both look like noise, as far as they overlap
  // the direction in which the noise is judged.
  const double variance = 1.0 + overlap * signal_to_noise;
  const double drift = std::min(0.42 * signal_to_noise / variance, threshold_ / kFewestSteps);
  return 1.0 + (threshold_ - 1.0 + std::exp(-threshold_)) / drift;
}

}  // namespace physmark::detail
