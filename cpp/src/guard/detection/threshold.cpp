#include "guard/detection/threshold.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

Threshold::Threshold(double false_alarm_period, double transient_margin)
    : period_(false_alarm_period), transient_margin_(transient_margin) {
  calibrate(1.0);
}

void Threshold::calibrate(double signal_to_noise) noexcept {
  // With an echo of size a, false alarms are about (eʰ − h − 1)·exp(1.166·a)/(a²/2) steps apart.
  // That is least at a = 2/1.166. A stronger echo gets no discount, as its evidence is capped.
  const double echo = std::min(std::sqrt(std::abs(signal_to_noise)), 2.0 / tuning::kOvershoot);
  const double target =
      tuning::kPeriodMargin * period_ * 0.5 * echo * echo * std::exp(-tuning::kOvershoot * echo);
  const double exposure =
      square(square(echo)) / (square(square(echo)) + square(tuning::kExposedEcho));
  const double threshold = std::log(1.0 + target + std::log1p(target + std::sqrt(2.0 * target))) +
                           exposure * transient_margin_;
  nominal_ = threshold > tuning::kLeastThreshold ? threshold : tuning::kLeastThreshold;
}

void Threshold::add_peak(double peak) noexcept {
  const double excess = peak - tuning::kHighPeak * nominal_;
  if (!(excess > 0.0)) return;
  constexpr double kKeep = 1.0 - 1.0 / tuning::kPeaksRemembered;
  high_peaks_ = kKeep * high_peaks_ + 1.0;
  peak_excess_ = kKeep * peak_excess_ + std::min(excess, nominal_);
  const double count = high_peaks_ + tuning::kPriorPeaks;
  const double mean = (peak_excess_ + tuning::kPriorPeaks) / count;
  // Half a standard error is taken off, so that chance alone seldom costs any delay.
  stretch_ =
      std::clamp(mean - tuning::kStretchDoubt / std::sqrt(count), 1.0, tuning::kLargestStretch);
}

}  // namespace physmark::detail
