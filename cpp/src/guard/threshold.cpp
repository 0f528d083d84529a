#include "guard/threshold.hpp"

#include <algorithm>
#include <cmath>

namespace physmark::detail {
namespace {

// The threshold aims at this many times the period, for what the model does not capture.
constexpr double kPeriodMargin = 2.5;
// Siegmund's correction: a score passes the threshold by this many standard deviations of a step.
constexpr double kOvershoot = 1.166;
constexpr double kLeastThreshold = 1.0;

constexpr double kHighPeak = 1.0 / 3;
// The theory counts as this many peaks, and the record remembers this many.
constexpr double kPriorPeaks = 16.0;
constexpr double kPeaksRemembered = 256.0;
constexpr double kLargestStretch = 2.0;

}  // namespace

Threshold::Threshold(double false_alarm_period) : period_(false_alarm_period) { calibrate(1.0); }

void Threshold::calibrate(double signal_to_noise) noexcept {
  // With an echo of size a, false alarms are about (eʰ − h − 1)·exp(1.166·a)/(a²/2) steps apart.
  // That is least at a = 2/1.166. A stronger echo gets no discount, as its evidence is capped.
  const double echo = std::min(std::sqrt(std::abs(signal_to_noise)), 2.0 / kOvershoot);
  const double target = kPeriodMargin * period_ * 0.5 * echo * echo * std::exp(-kOvershoot * echo);
  const double threshold = std::log(1.0 + target + std::log1p(target + std::sqrt(2.0 * target)));
  nominal_ = threshold > kLeastThreshold ? threshold : kLeastThreshold;
}

void Threshold::add_peak(double peak) noexcept {
  const double excess = peak - kHighPeak * nominal_;
  if (!(excess > 0.0)) return;
  constexpr double kKeep = 1.0 - 1.0 / kPeaksRemembered;
  high_peaks_ = kKeep * high_peaks_ + 1.0;
  peak_excess_ = kKeep * peak_excess_ + std::min(excess, nominal_);
  const double count = high_peaks_ + kPriorPeaks;
  const double mean = (peak_excess_ + kPriorPeaks) / count;
  // Half a standard error is taken off, so that chance alone seldom costs any delay.
  stretch_ = std::clamp(mean - 0.5 / std::sqrt(count), 1.0, kLargestStretch);
}

}  // namespace physmark::detail
