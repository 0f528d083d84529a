#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "guard/detection/monitor.hpp"
#include "guard/frame_clock.hpp"
#include "guard/screening/screen.hpp"
#include "guard/verdict.hpp"
#include "physmark/guard.hpp"

namespace physmark::detail {

/// A fitted model and its equalizer, on their way to a monitor. Both are swapped for spare ones.
struct Offer {
  std::optional<Index> channel;  // empty for the joint monitor
  ArxModel& model;
  Equalizer& equalizer;
  /// Whether it replaces the trusted model even while a candidate is on trial.
  bool for_trusted = false;
};

/// Whether a guard's tests run on readings with a fresh proof, whichever sensors those cover.
inline bool is_watching(Status status) {
  return status == Status::watching || status == Status::partial;
}

/// The joint monitor, which tests all the sensors together, and one for each sensor alone. It
/// combines their statuses into the guard's, and names the suspects in an alarm.
class MonitorBank {
 public:
  /// See Monitor for `learns`.
  MonitorBank(const Shape& shape, double false_alarm_period, bool learns = true);
  /// Goes on with the tests of the `other`'s trusted models, without taking memory.
  void take_tests(const MonitorBank& other) noexcept;

  /// Whether `watching` must cover this sensor. At first all are required.
  void set_required(Index output, bool required) noexcept;
  [[nodiscard]] bool required(Index output) const { return required_[output] != 0; }
  /// See Patience::set.
  void set_patience(std::optional<double> steps) noexcept {
    for (Monitor& monitor : monitors_) monitor.evidence().patience().set(steps);
  }
  void restart_patience() noexcept {
    for (Monitor& monitor : monitors_) monitor.evidence().patience().restart();
  }
  void set_gain_range(std::optional<GainRange> range) noexcept;

  /// Makes the tests of a new frame due.
  void start_frame() noexcept { channels_tested_ = 0; }
  [[nodiscard]] bool tests_due() const { return channels_tested_.has_value(); }
  /// Runs this step's share of them. No channel that would take longer than `slowest_new_channel`
  /// frames to catch a replay begins to be watched. True if the alarm has just been raised.
  bool test(const Frame& frame, const FrameClock& clock, double slowest_new_channel) noexcept;
  void acknowledge(const FrameClock& clock) noexcept;
  /// Stops every test until its model, or a new one, has shown an echo. Not during an alarm.
  void put_on_probation() noexcept;
  /// Takes new sizes between two frames, so that a pause shows at once.
  void follow(const Sizes& sizes) noexcept;
  void follow_stalls(const Sensors& sensors) noexcept;
  /// See Monitor::take.
  bool take(const Offer& offer) noexcept {
    return at(offer.channel).take(offer.model, offer.equalizer, offer.for_trusted);
  }
  /// See Monitor::start_from_model.
  double start_from_model(std::optional<Index> channel, double overlap) noexcept {
    return at(channel).start_from_model(overlap);
  }

  /// Whether no monitor is in any doubt, so that a change of hold loses no search for a new model.
  [[nodiscard]] bool calm() const;
  /// Not during an alarm.
  void drop_models() noexcept;
  /// Forgets the echoes that the `outgoing` monitors, of the hold before this one, did not have.
  void forget_new_echoes(const MonitorBank& outgoing) noexcept;
  /// Takes the proofs of life that those have given on their latest frame.
  void take_proofs(const MonitorBank& outgoing, const FrameClock& clock) noexcept;
  /// Starts the tests afresh, for frames of this many steps.
  void set_hold(Index hold) noexcept {
    for (Monitor& monitor : monitors_) monitor.set_hold(hold);
  }
  /// For the monitor at this place in `all()`.
  void set_quiet_bounds(std::size_t place, const QuietBounds& bounds) noexcept {
    monitors_[place].evidence().set_quiet_bounds(bounds);
  }

  // Each monitor learns its gain from the same rows as its model.
  [[nodiscard]] Verdict verdict() const;
  void rows_cut() noexcept {
    for (Monitor& monitor : monitors_) monitor.rows_cut();
  }
  /// Whether every sensor that is watched has shown life since the cut.
  [[nodiscard]] bool vouches() const;
  /// `keep` is the factor that the older rows fade by.
  void rows_admitted(double keep, bool provisional) noexcept;
  void rows_discarded() noexcept {
    for (Monitor& monitor : monitors_) monitor.rows_discarded();
  }
  /// The rows that keep the estimation error small beside every trusted model's echo.
  [[nodiscard]] double rows_needed() const;

  [[nodiscard]] Status status() const { return status_; }
  [[nodiscard]] Reason reason(const Frame& frame) const;
  [[nodiscard]] Reason reason(Index output, const Frame& frame) const;
  [[nodiscard]] bool alarmed() const { return status_ == Status::alarm; }
  /// Whether it is, and only for want of a proof.
  [[nodiscard]] bool out_of_patience() const {
    return alarmed() && !any_in(Mode::alarm) && !any_in(Mode::changed);
  }
  /// That of the test nearest to its threshold, on the joint test's scale.
  [[nodiscard]] double score() const;
  [[nodiscard]] std::int64_t attack_start() const { return attack_start_; }
  [[nodiscard]] std::span<const std::size_t> suspects() const {
    return {suspects_.data(), suspect_count_};
  }
  /// See Guard::gain.
  [[nodiscard]] double gain(Index output) const {
    const Monitor& monitor = of(output);
    return monitor.had_echo() && monitor.gain() ? monitor.gain()->value() : kUnknown;
  }
  [[nodiscard]] Guard::Channel report(Index output, const FrameClock& clock) const;

  /// The joint one, then each channel's.
  [[nodiscard]] std::span<const Monitor> all() const { return monitors_; }
  [[nodiscard]] const Monitor& joint() const { return monitors_.front(); }
  /// That of a lone sensor is the joint one.
  [[nodiscard]] const Monitor& of(Index output) const {
    return monitors_[has_channels() ? static_cast<std::size_t>(1 + output) : 0];
  }
  [[nodiscard]] bool has_channels() const { return monitors_.size() > 1; }
  [[nodiscard]] bool any_channel_covered() const { return any(&Monitor::has_model, channels()); }
  /// Whether the joint monitor has an echo at this hold, and so has each that had one at another.
  [[nodiscard]] bool all_echoes_found() const;
  [[nodiscard]] bool any_has_candidate() const { return any(&Monitor::has_candidate, all()); }
  [[nodiscard]] bool any_watching() const {
    return any([](const Monitor& monitor) { return monitor.status() == Status::watching; }, all());
  }
  /// The longest dead time, in frames, that may be learned for a sensor.
  [[nodiscard]] Index longest_dead_time(Index output, Index hold) const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    for (auto& monitor : self.monitors_) {
      Monitor::serialize_mode(monitor, archive);
      Monitor::serialize(monitor, archive);
    }
    archive.integer(self.attack_start_, 0, kLastStep);
    serialize_suspects(self, archive);
  }
  /// Completes a load.
  void resume(const WatermarkSpectrum& spectrum, const FrameClock& clock);

 private:
  friend class ReleasedFormats;

  Monitor& at(std::optional<Index> channel) {
    return monitors_[static_cast<std::size_t>(1 + channel.value_or(-1))];
  }
  [[nodiscard]] std::span<const Monitor> channels() const {
    return std::span(monitors_).subspan(1);
  }
  template <class Test>
  static bool any(Test test, std::span<const Monitor> monitors) {
    return std::any_of(monitors.begin(), monitors.end(), std::cref(test));
  }
  [[nodiscard]] bool any_in(Mode mode) const {
    return any([mode](const Monitor& monitor) { return monitor.mode() == mode; }, all());
  }
  template <class Test>
  [[nodiscard]] bool every(Test test) const {
    return std::all_of(monitors_.begin(), monitors_.end(), std::cref(test));
  }
  template <class Self, class Archive>
  static void serialize_suspects(Self& self, Archive& archive) {
    archive.integer(self.suspect_count_, 0, self.suspects_.size());
    for (auto& output : self.suspects_) archive.integer(output, 0, self.suspects_.size() - 1);
  }

  /// Sets the status. Returns a monitor that is in alarm, or null.
  const Monitor* conclude() noexcept;
  void rank_suspects() noexcept;
  /// Whether every sensor has a test of its own, none of them misses an echo at every latency, and
  /// some have found theirs since the joint score left zero.
  [[nodiscard]] bool channels_disagree() const;

  Shape shape_;
  Indices required_;                      // 1 for each sensor that is
  std::vector<Monitor> monitors_;         // the joint one, then each channel's
  std::optional<Index> channels_tested_;  // on the latest frame, until the joint test has ended it
  Status status_ = Status::learning;
  std::int64_t attack_start_ = 0;      // a step
  bool paused_ = false;                // on every input
  std::vector<std::size_t> suspects_;  // every output, the suspects first
  std::size_t suspect_count_ = 0;
};

}  // namespace physmark::detail
