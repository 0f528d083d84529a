#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "common/dense.hpp"
#include "guard/detection/arrival_limit.hpp"
#include "guard/detection/evidence.hpp"
#include "guard/detection/gain_estimate.hpp"
#include "guard/detection/relative_gain.hpp"
#include "guard/detection/tracker.hpp"
#include "guard/detection/trust.hpp"
#include "guard/frame_clock.hpp"
#include "guard/screening/screen.hpp"
#include "guard/staged.hpp"
#include "physmark/status.hpp"

namespace physmark::detail {

/// When a model that is on trial may become the trusted one, and what the other monitors have
/// found.
struct PromotionLimits {
  bool allowed;
  double longest_delay;                                    // that a new model may expect, in frames
  std::optional<double> longest_dead_time = std::nullopt;  // of a first model, in steps
  bool searching = false;  // the joint monitor looks for a new model
  bool wary = false;       // other latencies are tried, whatever its own score
  bool excused = false;    // its test may not raise the alarm on this frame
};

/// Watches all the sensors together, or one alone: a CUSUM looks for a missing echo, and the
/// readings must keep proving that they have one.
///
/// Its steps are the guard's frames. It holds up to two models. The trusted one has proved an echo
/// on readings that it had not seen, and runs the test. The candidate raises no alarm until it has
/// proved one in its turn. It turns what its `Evidence` shows into events for its `Trust`.
class Monitor {
 public:
  /// `shape` is that of its own model. `alone` is its sensor, if it has only one of several.
  /// One that never `learns` has no room for a second model, and must be given a test to go on
  /// with.
  Monitor(const Shape& shape, std::optional<Index> alone, const TestDesign& design, bool learns);
  void take_test(const Monitor& other) noexcept;

  /// Takes the latest frame of the `clock`.
  void update(const Frame& frame, const PromotionLimits& limits, const FrameClock& clock) noexcept;
  /// Takes new sizes between two frames.
  void follow(const Sizes& sizes) noexcept;
  /// Takes a stall's beginning or end, which shows on any step of a frame.
  void follow_stalls(const Sensors& sensors) noexcept {
    stalled_ = SensorView(sensors, alone_).stalled();
  }
  /// Ends an alarm, and puts the model on probation if it is `suspect` or its proof is late.
  void acknowledge(bool suspect) noexcept;
  /// For a sensor that an acknowledged attack may include, though its own test has not yet found
  /// that. The doubt lasts until it gives a proof from after `frame`.
  void doubt(std::int64_t frame) noexcept {
    doubted_since_ = frame;
    apply(Event::doubt_raised);
  }
  void end_doubt() noexcept {
    if (mode() == Mode::doubted) apply(Event::doubt_ended);
  }
  /// Drops its models, as for frames of another length. Not during an alarm.
  void drop_models() noexcept;
  /// For one whose only echo came at a hold that has been given up.
  void forget_echo() noexcept { apply(Event::hold_given_up); }
  /// For the joint monitor, whose model no longer holds if one sensor has another latency.
  void distrust() noexcept { apply(Event::echo_faded); }
  /// Starts its test afresh, for frames of this many steps.
  void set_hold(Index steps) noexcept;

  [[nodiscard]] const Trust& trust() const { return trust_; }
  [[nodiscard]] const Evidence& evidence() const { return evidence_; }
  Evidence& evidence() { return evidence_; }

  /// Empty if it has several sensors.
  [[nodiscard]] const std::optional<RelativeGain>& gain() const { return gain_; }
  std::optional<RelativeGain>& gain() { return gain_; }

  [[nodiscard]] Mode mode() const { return trust_.mode(); }
  [[nodiscard]] bool has_model() const { return trust_.has_model(); }
  [[nodiscard]] bool has_candidate() const { return trust_.has_candidate(); }
  /// Whether it has a trusted model, and looks for a new one.
  [[nodiscard]] bool relearning() const { return has_model() && has_candidate(); }
  /// Whether it has had an echo, at this hold or another.
  [[nodiscard]] bool had_echo() const { return mode() != Mode::learning; }
  [[nodiscard]] Status status() const {
    return trust_.status(trust_.runs_test() && !stalled_ && !evidence_.overdue() &&
                         evidence_.checking(trusted()) && !evidence_.restarted(trusted()));
  }
  /// Why it is not watching; empty if it has fitted no model, and so cannot tell.
  [[nodiscard]] std::optional<Reason> reason(const Frame& frame) const;

  [[nodiscard]] const Cusum& cusum() const { return evidence_.cusum(); }
  [[nodiscard]] double suspicion() const { return evidence_.suspicion(); }
  /// The size of the echo over that of the noise, as they are now at the full amplitude.
  [[nodiscard]] double echo_ratio() const;
  /// Infinite unless it is watching.
  [[nodiscard]] double expected_delay() const {
    return status() == Status::watching ? evidence_.expected_delay(trusted()) : kInfinity;
  }
  [[nodiscard]] double blind_limit() const { return evidence_.deadline().limit(); }
  [[nodiscard]] bool silent() const { return has_model() && trusted().silent(); }
  [[nodiscard]] bool absent() const { return evidence_.absent(); }
  /// Whether no value has come for longer than any proof may take.
  [[nodiscard]] bool gone() const {
    return static_cast<double>(evidence_.absent_for()) > blind_limit();
  }
  /// The longest dead time that its candidate may have, in steps, if it has had an echo before.
  [[nodiscard]] std::optional<double> longest_dead_time() const {
    return has_candidate() ? arrival_limit_.longest_dead_time() : std::nullopt;
  }
  /// The first step of a proof of life that has ended on this frame, under either model.
  [[nodiscard]] std::optional<std::int64_t> new_proof() const { return new_proof_; }
  /// Whether a candidate has taken the place of a trusted model on this step.
  [[nodiscard]] bool just_replaced() const { return just_replaced_; }
  /// The last frame on which the readings were found to come at another latency.
  [[nodiscard]] std::int64_t retimed_at() const { return retimed_at_; }
  /// Whether the trusted model has proved itself again on this step.
  [[nodiscard]] bool just_cleared() const { return just_cleared_; }

  [[nodiscard]] const Tracker& trusted() const { return trackers_[trusted_index_]; }
  Tracker& trusted() { return trackers_[trusted_index_]; }
  /// The tracker that refits go to.
  [[nodiscard]] const Tracker& learner() const { return has_candidate() ? candidate() : trusted(); }
  /// The trusted one, or the candidate if there is no other.
  [[nodiscard]] const Tracker& in_use() const { return has_model() ? trusted() : candidate(); }
  /// A trusted model is not given up for one from far fewer rows, or with less echo than the
  /// readings show, unless that has far more rows.
  [[nodiscard]] bool accepts(const ArxModel& refit) const;
  /// The frames until it can `take` a model.
  [[nodiscard]] Index busy_for() const { return model_due_in_; }
  /// Swaps both with spare ones. They go to the `learner`, or else `for_trusted`. False if their
  /// echo clearly comes too late, and it takes neither.
  bool take(ArxModel& model, Equalizer& equalizer, bool for_trusted) noexcept;

  // The gain is learned from the same rows as the model, and waits with them.
  void rows_cut() noexcept;
  /// Whether the readings have shown life since the cut.
  [[nodiscard]] bool vouches() const { return trusted().showed_life(); }
  /// `keep` is the factor that the older rows fade by.
  void rows_admitted(double keep) noexcept;
  void rows_discarded() noexcept;

  /// Puts the model that it has just taken to work, before the first reading. It is a candidate
  /// like any other, but need not wait for rows. Returns the frames of delay to expect if it is
  /// right.
  double start_from_model(double overlap) noexcept;

  /// The mode stands apart from the rest in the file.
  template <class Self, class Archive>
  static void serialize_mode(Self& self, Archive& archive) {
    Trust::serialize(self.trust_, archive);
  }
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive);
  /// Completes a load, before frame `step`.
  void resume(EqualizerDesign& design, const WatermarkSpectrum& spectrum,
              std::int64_t step) noexcept;

 private:
  [[nodiscard]] const Tracker& candidate() const {
    return trackers_[trackers_.size() - 1 - trusted_index_];
  }
  Tracker& candidate() { return trackers_[trackers_.size() - 1 - trusted_index_]; }
  [[nodiscard]] bool runs_candidate() const { return has_candidate() && waiting_; }
  void adopt_waiting(const LagWindow* held_watermarks) noexcept;

  void run_test(const Frame& frame, const PromotionLimits& limits, double gain) noexcept;
  void try_trusted(const PromotionLimits& limits) noexcept;
  void try_candidate(const Frame& frame, const PromotionLimits& limits) noexcept;
  [[nodiscard]] bool trusted_shows_echo() const;
  [[nodiscard]] std::optional<Reason> reason_from_fit() const;
  [[nodiscard]] bool candidate_comes_too_late(const PromotionLimits& limits) const;
  /// Counts a frame without a proof.
  void wait_for_proof(const Frame& frame) noexcept;
  [[nodiscard]] double hold() const { return cusum().design().hold; }
  /// The one place where the mode changes.
  void apply(Event event) noexcept;

  std::optional<Index> alone_;
  Trust trust_;
  Evidence evidence_;
  std::vector<Tracker> trackers_;  // too large to swap within a step
  std::size_t trusted_index_ = 0;
  std::optional<std::pair<ArxModel, Equalizer>> waiting_;  // see Tracker::wait_for
  std::size_t waiting_for_ = 0;                            // a tracker
  Index model_due_in_ = 0;                                 // frames; 0 if none waits
  /// A trusted model's frames wait with the training rows. A candidate's stay fresh until it proves
  /// its echo, and then replace all the others.
  Staged<GainEstimate> gains_;
  std::optional<RelativeGain> gain_;
  ArrivalLimit arrival_limit_;
  Index still_for_ = 0;  // frames in a row on which the readings repeated, and should have moved
  bool stalled_ = false;
  bool given_model_ = false;
  std::int64_t doubted_since_ = 0;  // a frame
  bool just_replaced_ = false;
  bool just_cleared_ = false;
  std::int64_t retimed_at_ = -kLastStep;
  std::optional<std::int64_t> new_proof_;
};

template <class Self, class Archive>
void Monitor::serialize(Self& self, Archive& archive) {
  Evidence::serialize_test(self.evidence_, archive);
  std::int64_t doubted_since = self.mode() == Mode::doubted ? self.doubted_since_ : -1;
  if (archive.version() > 2) {
    ArrivalLimit::serialize(self.arrival_limit_, archive);
    Evidence::serialize_strength(self.evidence_, archive);
    archive.integer(doubted_since, -1, kLastStep);
  } else if constexpr (Archive::kReading) {
    bool had_echo = false;  // at another hold, whose dead time format 2 does not keep
    if (archive.version() == 2) archive.flag(had_echo);
    if (had_echo && !self.had_echo()) self.arrival_limit_.allow_any_dead_time();
  }
  if (archive.version() > 3 && self.gain_) RelativeGain::serialize(*self.gain_, archive);
  if (self.has_model()) {
    Tracker::serialize(self.trusted(), archive);
    GainEstimate::serialize(self.gains_.verified, archive);
  }
  if (self.runs_candidate()) {
    Tracker::serialize(self.candidate(), archive);
    GainEstimate::serialize(self.gains_.fresh, archive);
    GainEstimate::serialize(self.evidence_.recent_gain(), archive);
  }
  if constexpr (Archive::kReading) {
    // Formats 1 to 3 have neither of these modes, and show them by their fields.
    if (archive.version() < 4 && !self.had_echo() && self.arrival_limit_.knows_dead_time()) {
      self.trust_ = Trust(Mode::starting_over);
    }
    if (doubted_since >= 0) self.trust_.take(Event::doubt_raised);
    self.doubted_since_ = doubted_since;
  }
}

}  // namespace physmark::detail
