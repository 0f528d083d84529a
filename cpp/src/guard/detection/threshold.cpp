#include "guard/detection/threshold.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

/// How far a score passes the threshold, in standard deviations of a frame's evidence. Derived by
/// Siegmund.
constexpr double kOvershoot = 1.166;
/// The threshold aims at this many times the false-alarm period. Fitted on the nuisances.
constexpr double kPeriodMargin = 2.5;
/// The lowest threshold, in nats.
constexpr double kLeastThreshold = 1.0;
/// The signal-to-noise ratio that gets half of the transient margin. Fitted on the Tennessee
/// Eastman upsets.
constexpr double kHalfMarginEcho = 0.4;
/// The number of peaks that the theory counts as. These four are fitted on coarse sensors and
/// recurring bursts.
constexpr double kPriorPeaks = 16.0;
/// The memory, in peaks.
constexpr double kPeaksRemembered = 256.0;
/// What is taken off the stretch, in standard errors.
constexpr double kStretchMargin = 0.5;
/// The most that the threshold is raised by (ratio).
constexpr double kLargestStretch = 2.0;

}  // namespace

Threshold::Threshold(double false_alarm_period, double transient_margin)
    : period_(false_alarm_period), transient_margin_(transient_margin) {
  calibrate(1.0);
}

void Threshold::calibrate(double signal_to_noise) noexcept {
  // With an echo of size a, false alarms are about (eʰ − h − 1)·exp(1.166·a)/(a²/2) steps apart.
  // That is least at a = 2/1.166. A stronger echo gets no discount, as its evidence is capped.
  const double echo = std::min(std::sqrt(std::abs(signal_to_noise)), 2.0 / kOvershoot);
  const double target = kPeriodMargin * period_ * 0.5 * echo * echo * std::exp(-kOvershoot * echo);
  const double exposure = square(square(echo)) / (square(square(echo)) + square(kHalfMarginEcho));
  const double threshold = std::log(1.0 + target + std::log1p(target + std::sqrt(2.0 * target))) +
                           exposure * transient_margin_;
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
  stretch_ = std::clamp(mean - kStretchMargin / std::sqrt(count), 1.0, kLargestStretch);
}

}  // namespace physmark::detail
