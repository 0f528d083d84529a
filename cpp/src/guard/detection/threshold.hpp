#pragma once

namespace physmark::detail {

/// The share of the threshold above which a healthy peak counts for the stretch. Fitted on coarse
/// sensors and recurring bursts.
inline constexpr double kHighPeak = 1.0 / 3;

/// The score at which the alarm is raised, for a given false-alarm period.
///
/// Theory gives it for a model that is right, under which the peaks of a healthy score have an
/// exponential tail of mean one. Where real peaks run higher, as with a nonlinear plant or very
/// coarse sensors, the threshold is stretched in proportion, by at most a factor of two.
class Threshold {
 public:
  /// `transient_margin` is added, in nats, as far as the echo is strong enough for one transient to
  /// raise the alarm.
  Threshold(double false_alarm_period, double transient_margin);

  /// For an echo whose mean square is `signal_to_noise` noise variances.
  void calibrate(double signal_to_noise) noexcept;
  /// Notes the highest score of an excursion that came back to zero.
  void add_peak(double peak) noexcept;
  /// Puts it this many nats higher. That is not saved.
  void set_margin(double nats) noexcept { margin_ = nats; }

  [[nodiscard]] double nominal() const { return nominal_; }
  [[nodiscard]] double value() const { return stretch_ * nominal_ + margin_; }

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
  double margin_ = 0.0;
  double nominal_ = 0.0;
  double stretch_ = 1.0;
  double high_peaks_ = 0.0;   // a faded count of the peaks above a third of the nominal threshold
  double peak_excess_ = 0.0;  // the sum of their heights above that
};

}  // namespace physmark::detail
