#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "common/dense.hpp"
#include "guard/detection/cusum.hpp"
#include "guard/detection/deadline.hpp"
#include "guard/detection/gain_record.hpp"
#include "guard/detection/size_plan.hpp"
#include "guard/detection/state_machine.hpp"
#include "guard/detection/tracker.hpp"
#include "guard/screening/screen.hpp"
#include "physmark/status.hpp"

namespace physmark::detail {

/// Frames in a row without a value, after which a sensor is absent. Fitted on a lossy link.
inline constexpr Index kGapPatience = 16;

/// When a model that is on trial may become the trusted one.
struct PromotionLimits {
  bool allowed;
  double longest_delay;                                    // that a new model may expect, in frames
  std::optional<double> longest_dead_time = std::nullopt;  // of a first model, in steps
};

/// Watches all the sensors together, or one alone: a CUSUM looks for a missing echo, and the
/// readings must keep proving that they have one.
///
/// Its steps are the guard's frames. It holds up to two models. The trusted one has proved an echo
/// on readings that it had not seen, and runs the test. The candidate raises no alarm until it has
/// proved one in its turn.
class Monitor {
 public:
  /// `shape` is that of its own model. `alone` is its sensor, if it has only one of several. It
  /// asks for the watermark that its `target` delay needs, and keeps its blind limit to that of the
  /// `limiting_target`. Both are in steps, and infinite for none.
  Monitor(const Shape& shape, std::optional<Index> alone, const TestDesign& design, double target,
          double limiting_target);

  /// Takes the reading of `step`.
  void update(const Frame& frame, const PromotionLimits& limits, std::int64_t step) noexcept;
  /// Takes new sizes between two frames.
  void follow(const Sizes& sizes) noexcept;
  /// Ends an alarm, and puts the model on probation if it is `suspect` or its proof is late.
  void acknowledge(bool suspect) noexcept;
  /// For a sensor that an acknowledged attack may include, though its own test has not yet found
  /// that. It is unverified, and raises no second alarm, until it gives a proof from after `frame`.
  void doubt(std::int64_t frame) noexcept {
    if (state_.runs_test()) doubted_since_ = frame;
  }
  void end_doubt() noexcept { doubted_since_.reset(); }
  void restart_sum() noexcept { cusum_.restart_sum(); }
  /// Whether it is about to drop its models. It is unverified meanwhile, but goes on testing.
  void set_retiring(bool retiring) noexcept { retiring_ = retiring; }
  /// Drops its models, as for frames of another length. Not during an alarm.
  void drop_models() noexcept;
  /// Starts its test afresh, for frames of this many steps.
  void set_hold(Index hold) noexcept { cusum_.set_hold(static_cast<double>(hold)); }

  [[nodiscard]] Mode mode() const { return state_.mode(); }
  [[nodiscard]] Status status() const;
  /// Why it is not watching; none if it has fitted no model, and so cannot tell.
  [[nodiscard]] std::optional<Reason> reason(const Frame& frame) const;
  /// The size of the echo over that of the noise, as they are now at the full amplitude.
  [[nodiscard]] double echo_ratio() const;
  [[nodiscard]] const Cusum& cusum() const { return cusum_; }
  /// The score as a share of the threshold.
  [[nodiscard]] double suspicion() const { return cusum_.score() / cusum_.threshold(); }
  [[nodiscard]] double expected_delay() const;
  /// The same at the full amplitude, whatever its status.
  [[nodiscard]] double forecast_delay() const { return delay_; }
  [[nodiscard]] double blind_limit() const { return deadline_.limit(); }
  [[nodiscard]] std::optional<std::int64_t> proof_start() const { return trusted().proof_start(); }
  [[nodiscard]] bool overdue() const { return deadline_.overdue(step_); }
  /// Whether it is overdue, and no pause or change of the watermark's size explains that.
  [[nodiscard]] bool late() const;
  [[nodiscard]] bool silent() const { return mode() != Mode::learning && trusted().silent(); }
  /// Whether no value has come for a while.
  [[nodiscard]] bool absent() const { return absent_for_ >= kGapPatience; }
  /// Whether that has lasted longer than any proof may take.
  [[nodiscard]] bool gone() const { return static_cast<double>(absent_for_) > blind_limit(); }
  /// Whether it has had an echo, at this hold or another.
  [[nodiscard]] bool had_echo() const { return mode() != Mode::learning || known_delay_ >= 0.0; }
  /// Whether it has a trusted model that expects no echo, as one refitted without a sensor may.
  [[nodiscard]] bool model_lacks_echo() const {
    return mode() != Mode::learning && !(trusted().model().echo_energy > 0.0);
  }
  /// The longest dead time that its candidate may have, in steps, if it has had an echo before.
  [[nodiscard]] std::optional<double> longest_dead_time() const;
  [[nodiscard]] bool has_candidate() const { return state_.has_candidate(); }
  /// Whether it once had an echo, and now looks for a new model.
  [[nodiscard]] bool relearning() const {
    return state_.has_candidate() && mode() != Mode::learning;
  }
  /// Whether a candidate has taken the place of a trusted model on this step.
  [[nodiscard]] bool just_replaced() const { return just_replaced_; }
  /// Whether the trusted model has proved itself again on this step.
  [[nodiscard]] bool just_cleared() const { return just_cleared_; }

  [[nodiscard]] const SizePlan& size_plan() const { return plan_; }
  /// Adds what it needs of the next frame's watermark.
  void ask(PowerRequest& request) const;

  [[nodiscard]] const Tracker& trusted() const { return trackers_[trusted_index_]; }
  Tracker& trusted() { return trackers_[trusted_index_]; }
  /// The tracker that refits go to.
  [[nodiscard]] const Tracker& learner() const { return has_candidate() ? candidate() : trusted(); }
  Tracker& learner() { return state_.has_candidate() ? candidate() : trusted(); }
  /// A trusted model is not given up for one from far fewer rows, or with less echo than the
  /// readings show.
  [[nodiscard]] bool accepts(const ArxModel& refit) const;

  // The gain is learned from the same rows as the model, and waits with them.
  void rows_cut() noexcept;
  /// Whether the readings have shown life since the cut.
  [[nodiscard]] bool vouches() const { return trusted().showed_life(); }
  /// `keep` is the factor that the older rows fade by.
  void rows_admitted(double keep) noexcept;
  void rows_discarded() noexcept;

  /// Trusts the model that has just been offered to `learner()`, before the first reading.
  void trust_given_model(double overlap) noexcept;

  /// The mode stands apart from the rest in the file.
  template <class Self, class Archive>
  static void serialize_mode(Self& self, Archive& archive) {
    StateMachine::serialize(self.state_, archive);
  }
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive);
  /// Completes a load. The readings get one blind limit in which to give a proof, unless the last
  /// was overdue.
  void resume(EqualizerDesign& design, const WatermarkSpectrum& spectrum,
              std::int64_t step) noexcept;

 private:
  [[nodiscard]] const Tracker& candidate() const { return trackers_[1 - trusted_index_]; }
  Tracker& candidate() { return trackers_[1 - trusted_index_]; }

  void note_proof(bool approximate) noexcept;
  void run_cusum(const Frame& frame, const PromotionLimits& limits, double gain) noexcept;
  /// True if the echo's strength has changed much since the last time that it did.
  bool follow_strength() noexcept;
  [[nodiscard]] std::optional<Reason> reason_from_fit() const;
  void follow_upset(const Echo& echo) noexcept;
  void try_trusted(const PromotionLimits& limits) noexcept;
  void try_candidate(const PromotionLimits& limits) noexcept;
  [[nodiscard]] bool trusted_shows_echo() const;
  void remember_delay() noexcept;
  [[nodiscard]] bool candidate_comes_too_late(const PromotionLimits& limits) const;

  /// The one place where the mode changes.
  void apply(Event event) noexcept;
  void recalibrate() noexcept;
  void forecast() noexcept;
  void plan_sizes(const EchoProfile& full) noexcept;
  [[nodiscard]] Hindrance hindrance() const;
  /// ρ: the long-run gain, or less if the latest proof began with much less.
  [[nodiscard]] double gain() const;
  [[nodiscard]] EchoProfile profile() const {
    return trusted().profile(gain(), gains_.verified().mean_overlap());
  }

  std::optional<Index> alone_;
  std::int64_t step_ = 0;  // of the last reading
  StateMachine state_;
  /// The status while the test runs unhindered: not `watching` until it has checked a reading.
  Status testing_status_ = Status::watching;
  /// The steps by which the echo has been late, at most, in the models that it has set aside;
  /// negative if there is none.
  double known_delay_ = -1.0;
  std::optional<std::int64_t> doubted_since_;
  bool retiring_ = false;
  Index absent_for_ = 0;
  Index unchecked_for_ = 0;
  bool just_replaced_ = false;
  bool just_cleared_ = false;

  std::array<Tracker, 2> trackers_;  // too large to swap within a step
  std::size_t trusted_index_ = 0;
  GainRecord gains_;
  /// The trusted model's gain while it is in doubt: on probation, or since the score left zero
  /// under a held excitation.
  GainEstimate recent_gain_;
  double long_run_gain_ = 0.0;
  double upset_share_ = 0.0;  // of the channels, at most, since the latest proof began
  std::int64_t upset_at_ = 0;
  Cusum cusum_;
  SizePlan plan_;
  double limiting_target_;
  double least_power_ = 1.0;       // of the watermark, over the full one
  double lag_ = 0.0;               // frames from a watermark to the largest part of its echo
  double full_sensitivity_ = 0.0;  // the trusted model's, before the watermark was lowered
  double share_at_full_ = 1.0;     // of the echo that the model expects of the full amplitude
  double delay_ = kInfinity;
  double quiet_delay_ = 0.0;  // the same while the watermark is lowered; otherwise 0
  double usual_proof_ = 0.0;  // the mean length of recent proofs, in steps
  Deadline deadline_;
  double overdue_for_ =
      0.0;  // steady frames with a reading since the proof fell overdue, over the most allowed
  double enough_ = 1.0;          // the share of the echo that counts as one still
  double noted_strength_ = 1.0;  // of the echo
  /// The last frame of a pause or a change of strength, until a proof begins after it.
  std::optional<std::int64_t> interrupted_at_;
  bool restarted_ = false;  // until its first proof after a load
};

template <class Self, class Archive>
void Monitor::serialize(Self& self, Archive& archive) {
  Cusum::serialize(self.cusum_, archive);
  archive.skip_in_format_1(1);
  bool overdue = self.overdue();
  archive.flag(overdue);
  if constexpr (Archive::kReading) {
    if (!overdue) self.deadline_.renew(0);
  }
  archive.number(self.long_run_gain_);
  if (archive.version() > 1) archive.number(self.usual_proof_);
  if (archive.version() > 2) {
    archive.number(self.known_delay_);
    archive.number(self.noted_strength_);
    archive.number(self.full_sensitivity_);
    archive.require(self.full_sensitivity_ >= 0.0, "an energy is negative");
    std::int64_t doubted_since = self.doubted_since_.value_or(-1);
    archive.integer(doubted_since, -1, kLastStep);
    if constexpr (Archive::kReading) {
      if (doubted_since >= 0) self.doubted_since_ = doubted_since;
    }
  } else if constexpr (Archive::kReading) {
    bool had_echo = false;  // at another hold, whose dead time format 2 does not keep
    if (archive.version() == 2) archive.flag(had_echo);
    if (had_echo && self.mode() == Mode::learning) self.known_delay_ = kReach;
  }
  if (self.mode() != Mode::learning) {
    Tracker::serialize(self.trusted(), archive);
    GainRecord::serialize_verified(self.gains_, archive);
  }
  if (self.state_.has_candidate()) {
    Tracker::serialize(self.candidate(), archive);
    GainRecord::serialize_fresh(self.gains_, archive);
    GainEstimate::serialize(self.recent_gain_, archive);
  }
}

}  // namespace physmark::detail
