#pragma once

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {

/// How far a score passes the threshold, in standard deviations of a frame's evidence. Derived by
/// Siegmund.
inline constexpr double kOvershoot = 1.166;
/// The threshold aims at this many times the false-alarm period. Fitted on the nuisances.
inline constexpr double kPeriodMargin = 2.5;
/// The signal-to-noise ratio that gets half of the transient margin. Fitted on the Tennessee
/// Eastman upsets.
inline constexpr double kHalfMarginEcho = 0.4;
/// The share of the threshold above which a healthy peak counts for the stretch. These three are
/// fitted on coarse sensors and recurring bursts.
inline constexpr double kHighPeak = 1.0 / 3;
/// The number of peaks that the theory counts as. The memory is its square.
inline constexpr double kPriorPeaks = 16.0;
/// The most that the threshold is raised by (ratio).
inline constexpr double kLargestStretch = 2.0;

/// The score at which the alarm is raised, for a given false-alarm period.
///
/// Theory gives it for a model that is right, under which the peaks of a healthy score have an
/// exponential tail of mean one. Where real peaks run higher, as with a nonlinear plant or very
/// coarse sensors, the threshold is stretched in proportion.
class Threshold {
 public:
  /// `transient_margin` is added, in nats, as far as the echo is strong enough for one transient to
  /// raise the alarm.
  Threshold(double false_alarm_period, double transient_margin)
      : period_(false_alarm_period), transient_margin_(transient_margin) {
    calibrate(1.0);
  }

  /// For an echo whose mean square is `signal_to_noise` noise variances.
  void calibrate(double signal_to_noise) noexcept {
    // With an echo of size a, false alarms are about (eʰ − h − 1)·exp(1.166·a)/(a²/2) steps apart.
    // That is least at a = 2/1.166. A stronger echo gets no discount, as its evidence is capped.
    const double echo = std::min(std::sqrt(std::abs(signal_to_noise)), 2.0 / kOvershoot);
    const double target =
        kPeriodMargin * period_ * 0.5 * square(echo) * std::exp(-kOvershoot * echo);
    const double exposure = square(square(echo)) / (square(square(echo)) + square(kHalfMarginEcho));
    const double margin = in_force("margin for many channels") ? exposure * transient_margin_ : 0.0;
    nominal_ = std::max(
        1.0, std::log(1.0 + target + std::log1p(target + std::sqrt(2.0 * target))) + margin);
  }
  /// Notes the highest score of an excursion that came back to zero.
  void add_peak(double peak) noexcept {
    const double excess = peak - kHighPeak * nominal_;
    if (!(excess > 0.0) || !in_force("threshold's stretch")) return;
    const double keep = 1.0 - 1.0 / square(kPriorPeaks);
    high_peaks_ = keep * high_peaks_ + 1.0;
    peak_excess_ = keep * peak_excess_ + std::min(excess, nominal_);
    const double count = high_peaks_ + kPriorPeaks;
    // Half a standard error is taken off, so that chance alone seldom costs any delay.
    const double mean = (peak_excess_ + kPriorPeaks) / count - 0.5 / std::sqrt(count);
    stretch_ = std::clamp(mean, 1.0, kLargestStretch);
  }

  [[nodiscard]] double nominal() const { return nominal_; }
  [[nodiscard]] double value() const { return stretch_ * nominal_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    for (auto* value : {&self.nominal_, &self.stretch_, &self.high_peaks_, &self.peak_excess_}) {
      archive.number(*value);
      archive.require(*value >= 0.0 && *value < 1e6, "the threshold is out of range");
    }
  }

 private:
  double period_;
  double transient_margin_;
  double nominal_ = 0.0;
  double stretch_ = 1.0;
  double high_peaks_ = 0.0;   // a faded count of the peaks above kHighPeak
  double peak_excess_ = 0.0;  // the sum of their heights above that
};

}  // namespace physmark::detail
