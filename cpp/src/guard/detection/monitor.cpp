#include "guard/detection/monitor.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/detection/forecast.hpp"
#include "guard/identification/gram.hpp"

namespace physmark::detail {
namespace {

/// The inverse variance of a given model's gain. Derived: it is taken as known to 10%.
constexpr double kModelGainInformation = 100.0;
/// The gain below which a trusted model is doubted, in standard errors. Fitted on the published
/// records.
constexpr double kDoubtedGainErrors = 3.0;
/// Under a held excitation, the gain that excuses a rise of the score, in standard errors. Fitted
/// on the steam generator's flow.
constexpr double kExcusingGainErrors = 2.0;
/// The share of the echo that may be lost in an upset. Derived: an actuator at its limit passes
/// only the half of the watermark that points back.
constexpr double kLostAtLimit = 0.5;
/// The most by which the gain in use may exceed that of the latest proof (ratio). Derived: three
/// standard errors of the bets' gain.
constexpr double kProvedGainMargin = 1.25;
/// The share of its gain that a model on probation must find again. Fitted on the nuisances at a
/// period of 1,000.
constexpr double kSameGain = 0.75;
/// Below this share, its count starts afresh. Fitted on the same.
constexpr double kLostGain = 0.5;
/// Frames in a row without a check, after which watching stops. Fitted on held excitations.
constexpr Index kCheckPatience = 64;
/// Steady frames with the proof overdue, after which a new model is sought. Fitted on noise bursts,
/// which pass sooner.
constexpr double kOverdueBeforeRelearning = 200.0;
/// The share of the echo in use that a refit must find. Fitted on sensors that go missing.
constexpr double kLeastRefitShare = 0.9;
/// The share of the rows in use that a refit must have. Fitted on a replay of one sensor that
/// outlasts its alarm.
constexpr double kLeastRefitRows = 0.5;
/// Rate of the usual length of a proof, per proof. Fitted on the flexible structure.
constexpr double kProofLengthRate = 1.0 / 128;
/// The same under a held excitation, whose proofs come only as fast as it changes. Fitted on held
/// levels.
constexpr double kUnevenProofRate = 1.0 / 8;
/// Largest growth of a dead time that is accepted in a new model (ratio). Derived: a pipe at half
/// its flow doubles it.
constexpr double kDeadTimeGrowth = 2.0;
/// The echo's energy counts as unchanged within this factor.
constexpr double kEqualStrengthRatio = 1.5;
/// The rows after which a model that shows no echo is no longer just young. Derived: they show one
/// that would be caught in 1,000 frames.
constexpr double kRowsToJudge = 1000.0;
/// The rows times the fitted echo's energy that show an echo. Derived: about four standard errors.
constexpr double kEchoShown = 25.0;
/// A usual proof that takes this share of the blind limit is slow. Derived: a steady echo's takes a
/// quarter.
constexpr double kSlowProofShare = 1.0 / 3;
/// Frames between forecasts. Derived: they follow averages over hundreds of frames.
constexpr Index kForecastInterval = 32;
/// The watermark is lowered once the model's rows have had this much echo for each of its weights,
/// in noise variances. Derived: estimation error is then under 7% of the echo.
constexpr double kEchoPerWeight = 15.0;
/// A model of quiet rows is believed up to this many times their power. Beyond that the echo need
/// be no larger than the full amplitude once gave, since an actuator's speed may be limited. Fitted
/// on the loop with a rate limit.
constexpr double kLinearPowerRatio = 12.0;

}  // namespace

Monitor::Monitor(const Shape& shape, std::optional<Index> alone, const TestDesign& design,
                 double target, double limiting_target)
    : alone_(alone),
      trackers_{Tracker(shape), Tracker(shape)},
      cusum_(design),
      plan_(target),
      limiting_target_(limiting_target) {}

void Monitor::update(const Frame& frame, const PromotionLimits& limits,
                     std::int64_t step) noexcept {
  const Sensors& sensors = frame.sensors;
  const WatermarkHistory& watermarks = frame.watermarks;
  const SensorView view(sensors, alone_);
  step_ = step;
  least_power_ = frame.sizes.quieting.least_power;
  absent_for_ = view.any_delivered() ? 0 : absent_for_ + 1;
  just_replaced_ = just_cleared_ = false;
  const Quieting& quieting = frame.sizes.quieting;
  const double share = quieting.allowed && quieting.frames_at_full > lag_ ? share_at_full_ : 1.0;
  if (mode() != Mode::learning) {
    trusted().update(view, watermarks, frame.sizes, share * gain(), step);
    unchecked_for_ = trusted().echo().measured ? 0 : unchecked_for_ + 1;
    if ((frame.sizes.varied && follow_strength()) || trusted().just_adopted()) {
      recalibrate();
    } else if ((step + alone_.value_or(-1)) % kForecastInterval == 0) {
      forecast();
    }
    if (trusted().just_proved()) note_proof(watermarks.predictable());
  }
  if (state_.has_candidate()) candidate().update(view, watermarks, frame.sizes, 1.0, step);

  if (state_.runs_test()) run_cusum(frame, limits, share * gain());
  // A saturated sensor stops its own test. The joint test goes on with the other sensors.
  if ((alone_ || sensors.size() == 1) && view.filter(0).saturation().common()) {
    return apply(Event::echo_faded);
  }
  if (mode() == Mode::probation) try_trusted(limits);
  if (state_.has_candidate()) try_candidate(limits);
}

void Monitor::follow(const Sizes& sizes) noexcept {
  trusted().follow(sizes);
  if (sizes.quieting.allowed && mode() != Mode::learning) forecast();
}

void Monitor::note_proof(bool approximate) noexcept {
  const std::int64_t start = proof_start().value_or(0);
  deadline_.renew(start);
  if (start >= doubted_since_) end_doubt();
  restarted_ = false;
  if (start <= interrupted_at_) return;
  interrupted_at_.reset();
  if (least_power_ < 1.0) return;
  exponential_average(usual_proof_, static_cast<double>(step_ - start),
                      approximate ? kUnevenProofRate : kProofLengthRate);
}

bool Monitor::follow_strength() noexcept {
  const double ratio = trusted().strength() / noted_strength_;
  const bool changed = std::max(ratio, 1.0 / ratio) > kEqualStrengthRatio;
  if (changed || silent()) interrupted_at_ = step_;
  if (!changed) return false;
  noted_strength_ = trusted().strength();
  usual_proof_ = 0.0;
  return true;
}

bool Monitor::late() const { return overdue() && (!interrupted_at_ || overdue_for_ > 0.5); }

double Monitor::gain() const {
  return std::min(long_run_gain_, kProvedGainMargin * trusted().proved_gain());
}

void Monitor::run_cusum(const Frame& frame, const PromotionLimits& limits, double gain) noexcept {
  const Echo& echo = trusted().echo();
  if (echo.measured) {
    testing_status_ = Status::watching;
    follow_upset(echo);
    enough_ = frame.sizes.within_limits ? 1.0 : 1.0 - kLostAtLimit * upset_share_;
    if (cusum_.score() == 0.0) recent_gain_.clear();
    if (frame.watermarks.predictable()) recent_gain_.add(echo);
    const Quieting& quieting = frame.sizes.quieting;
    const bool lost = cusum_.add(echo, gain, enough_, step_, quieting.frames_at_full <= lag_);
    if (quieting.allowed) plan_.add(cusum_, echo, quieting.frames_quiet > lag_, step_);
    if (lost) {
      // Held levels take a plant to other operating points, where its echo may be much weaker.
      if (!recent_gain_.shows_echo(kExcusingGainErrors)) {
        return apply(doubted_since_ ? Event::acknowledged : Event::echo_lost);
      }
      cusum_.reset();
    }
    cusum_.end_excursion(limits.allowed);
  }
  if (!overdue()) {
    if (mode() == Mode::relearning) apply(Event::trusted_proved);
    if (echo.measured) gains_.fresh().add(echo);
    overdue_for_ = 0.0;
  } else if (mode() == Mode::testing && absent_for_ == 0 && trusted().knows_watermark() &&
             !silent()) {
    // A model of far louder readings than these makes the blind limit far too long.
    const double proof_time = trusted().overstates_noise() ? 0.0 : blind_limit();
    // No model is learned during a transient.
    overdue_for_ += echo.steady_share / std::max(kOverdueBeforeRelearning, proof_time);
    if (overdue_for_ > 1.0) apply(Event::long_overdue);
  }
}

/// An upset may leave an actuator at its limit. Only a later proof tells what gain is left.
void Monitor::follow_upset(const Echo& echo) noexcept {
  if (echo.upset_share < upset_share_ && proof_start() <= upset_at_) return;
  upset_share_ = echo.upset_share;
  upset_at_ = step_;
}

bool Monitor::trusted_shows_echo() const {
  return mode() == Mode::probation && recent_gain_.gain() > kSameGain * long_run_gain_ &&
         recent_gain_.shows_echo(kDoubtedGainErrors);
}

void Monitor::try_trusted(const PromotionLimits& limits) noexcept {
  if (!trusted().echo().measured) return;
  recent_gain_.add(trusted().echo());
  // Start the count afresh while the echo is missing, so that it recovers soon after an attack.
  if (recent_gain_.gain() < kLostGain * long_run_gain_) recent_gain_.clear();
  if (limits.allowed && !overdue() && trusted_shows_echo()) apply(Event::trusted_proved);
}

void Monitor::try_candidate(const PromotionLimits& limits) noexcept {
  if (!candidate().echo().measured) return;
  GainEstimate& found = gains_.fresh();
  found.add(candidate().echo());
  if (found.gain() < 0.0) found.clear();
  if (!limits.allowed || !candidate().just_proved() || candidate_comes_too_late(limits)) return;
  // If the old model is about to prove itself again, keep it: it rests on more rows.
  if (!found.shows_echo(kTrustedGainErrors) || trusted_shows_echo()) return;
  const Forecast expected =
      forecast_for(cusum_, candidate().profile(found.safe_gain(), found.mean_overlap()), 0.0);
  // A model whose first proof took most of its blind limit would often be overdue.
  const auto age = static_cast<double>(step_ - candidate().proof_start().value_or(0));
  if (expected.delay < limits.longest_delay && age < expected.first_proof) {
    apply(Event::candidate_proved);
  }
}

void Monitor::remember_delay() noexcept {
  const Index frames = std::max(trusted().arrival(), trusted().model().longest_dead_time);
  known_delay_ = std::max(known_delay_, static_cast<double>(frames) * cusum_.design().hold);
}

std::optional<double> Monitor::longest_dead_time() const {
  if (!has_candidate() || known_delay_ < 0.0) return std::nullopt;
  return kDeadTimeGrowth * known_delay_;
}

/// A replay of live readings looks like a new dead time, and must not be learned as one. The lags
/// of a long hold would reach it without a tap.
bool Monitor::candidate_comes_too_late(const PromotionLimits& limits) const {
  const TestDesign& design = cusum_.design();
  const auto longest =
      mode() == Mode::learning && !had_echo() ? limits.longest_dead_time : longest_dead_time();
  // The largest part of an echo may come anywhere in the lags of a short hold.
  const double slack = std::max(design.lags, kDeadTimeGrowth * design.hold);
  return longest && static_cast<double>(candidate().arrival()) * design.hold > *longest + slack;
}

void Monitor::acknowledge(bool suspect) noexcept {
  if (suspect || mode() == Mode::alarm || (late() && !absent())) apply(Event::acknowledged);
  cusum_.reset();
}

void Monitor::drop_models() noexcept {
  apply(Event::models_dropped);
  trusted().forget(step_);
  candidate().forget(step_);
  long_run_gain_ = upset_share_ = 0.0;
  delay_ = kInfinity;
  deadline_ = {};
  plan_.withdraw();
}

void Monitor::apply(Event event) noexcept {
  const StateMachine before = state_;
  if (!state_.take(event)) return;
  just_cleared_ = event == Event::trusted_proved;
  if (event == Event::candidate_proved || event == Event::model_given) {
    trusted_index_ = 1 - trusted_index_;
    gains_.replace_with_fresh();
    unchecked_for_ = 0;
    usual_proof_ = full_sensitivity_ = 0.0;
    share_at_full_ = 1.0;
    restarted_ = false;
    cusum_.reset();
    recalibrate();
    deadline_.renew(trusted().proof_start().value_or(step_));
    just_replaced_ = before.mode() != Mode::learning;
  }
  if (mode() == Mode::probation) {
    cusum_.reset();
    trusted().restart_proof(step_);
    deadline_.expire();
  }
  if (state_.has_candidate() && !before.has_candidate()) {
    remember_delay();
    candidate().restart_from(trusted(), step_);
  }
  // A candidate that goes on from relearning to probation keeps what it has found.
  if (event != Event::acknowledged || !before.has_candidate()) gains_.discard_unverified();
  testing_status_ = event == Event::model_given ? Status::learning : Status::watching;
  if (event != Event::long_overdue) end_doubt();
  overdue_for_ = 0.0;
  recent_gain_.clear();
}

Status Monitor::status() const {
  if (mode() == Mode::alarm) return Status::alarm;
  if (mode() == Mode::learning) return had_echo() ? Status::unverified : Status::learning;
  const bool checking =
      !absent() && unchecked_for_ < kCheckPatience && !trusted().watermark_strayed() && !silent();
  const bool vouching = mode() == Mode::testing && !overdue() && !doubted_since_ && !retiring_;
  return checking && vouching ? testing_status_ : Status::unverified;
}

std::optional<Reason> Monitor::reason(const Frame& frame) const {
  if (status() == Status::watching) return plan_.out_of_reach() ? Reason::weak_echo : Reason::none;
  const SensorView view(frame.sensors, alone_);
  if (absent() && mode() != Mode::alarm) return Reason::missing;
  const bool frozen =
      view.all_delivered([](const ChannelFilter& f) { return f.repeats().frozen(); });
  if (mode() == Mode::alarm) return frozen ? Reason::frozen : Reason::echo_lost;
  const bool unreached = mode() == Mode::learning ? candidate().silent() : silent();
  if (unreached || frame.sizes.all_off) return frame.sizes.some_off;
  if (frozen) return Reason::frozen;
  if (view.all_delivered([](const ChannelFilter& f) { return f.saturation().common(); })) {
    return Reason::saturated;
  }
  if (mode() == Mode::learning) return had_echo() ? Reason::relearning : reason_from_fit();
  if (has_candidate() && reason_from_fit() == Reason::weak_echo) return Reason::weak_echo;
  // Proofs that have long been slow for their limit show an echo that comes only now and then.
  const bool faint = delay_ > kRowsToJudge || kSlowProofShare * blind_limit() < usual_proof_;
  if (mode() != Mode::probation && late() && faint) return Reason::weak_echo;
  if (mode() != Mode::testing || doubted_since_ || retiring_) return Reason::relearning;
  if (restarted_) return Reason::restarted;
  if (testing_status_ == Status::learning) return Reason::too_few_readings;
  // Just after a pause no reading has been checked yet, though none is missing.
  return overdue() || interrupted_at_ ? Reason::proof_overdue : Reason::missing;
}

std::optional<Reason> Monitor::reason_from_fit() const {
  const ArxModel& model = candidate().model();
  if (!model.exists()) return std::nullopt;
  if (model.rows < kRowsToJudge) return Reason::too_few_readings;
  return model.rows * model.echo_energy > kEchoShown ? Reason::weak_echo : Reason::no_echo;
}

double Monitor::echo_ratio() const {
  const Tracker& tracker = mode() == Mode::learning ? candidate() : trusted();
  if (!tracker.model().exists() || tracker.silent()) return 0.0;
  return std::sqrt(tracker.profile(mode() == Mode::learning ? 1.0 : gain(), 1.0).signal_to_noise);
}

Hindrance Monitor::hindrance() const {
  const Echo& echo = trusted().echo();
  const double loudness = echo.measured ? echo.nominal_variance / trusted().usual_noise() : 1.0;
  return {echo.steady_share, enough_, loudness > kBurstVarianceRatio ? loudness : 1.0,
          cusum_.uncapped_share()};
}

double Monitor::expected_delay() const {
  if (status() != Status::watching) return kInfinity;
  const Hindrance now = hindrance();
  const bool hindered =
      now.steady_share < 1.0 || now.enough < 1.0 || now.loudness > 1.0 || now.uncapped_share < 1.0;
  return std::max(hindered ? delay_ * slowing_by(now, cusum_, profile()) : delay_, quiet_delay_);
}

void Monitor::ask(PowerRequest& request) const {
  request.open_frames = std::max(request.open_frames, static_cast<Index>(cusum_.design().lags) +
                                                          trusted().model().longest_dead_time + 1);
  if (absent()) return;
  if (plan_.has_target() && status() != Status::watching) request.now = 0.0;
  if (mode() == Mode::learning && !plan_.has_target()) return;
  // A louder watermark must arrive, and be bet on, before it helps a proof.
  const double helps_at = static_cast<double>(step_) + lag_ + cusum_.design().lags;
  plan_.ask(suspicion(), deadline_.used_by(helps_at), step_, request);
}

void Monitor::recalibrate() noexcept {
  long_run_gain_ = gains_.verified().safe_gain();
  if (mode() != Mode::alarm) cusum_.calibrate(profile());
  forecast();
}

void Monitor::forecast() noexcept {
  const EchoProfile usual = profile();
  const Forecast full = forecast_for(cusum_, usual, usual_proof_);
  cusum_.time_onset(usual);
  // A model without an echo can prove nothing.
  const bool has_echo = std::isfinite(full.delay + full.blind_limit);
  const bool lowered = has_echo && least_power_ < 1.0;
  const Forecast now =
      lowered ? quiet_forecast(full, cusum_, usual, least_power_, limiting_target_) : full;
  delay_ = has_echo ? full.delay : kInfinity;
  quiet_delay_ = lowered ? now.delay : 0.0;
  deadline_.set_limit(has_echo ? now.blind_limit : 0.0, step_);
  if (lowered || plan_.has_target() || full_sensitivity_ > 0.0) plan_sizes(usual);
}

void Monitor::plan_sizes(const EchoProfile& full) noexcept {
  lag_ = static_cast<double>(trusted().arrival() + 1);
  const double sensitivity = trusted().sensitivity();
  const bool rows_at_full =
      least_power_ == 1.0 && !restarted_ && trusted().strength() < kEqualStrengthRatio;
  if (rows_at_full || full_sensitivity_ == 0.0) full_sensitivity_ = sensitivity;
  share_at_full_ =
      std::sqrt(std::min(1.0, std::max(kEqualStrengthRatio * full_sensitivity_ / sensitivity,
                                       kLinearPowerRatio / trusted().strength())));
  if (!plan_.has_target()) return;
  plan_.update(cusum_, full, hindrance(), lag_, std::min(full_sensitivity_ / sensitivity, 1.0));
  const ArxModel& model = trusted().model();
  const auto weights = static_cast<double>(model.dead_times.size() * model.lags);
  if (model.rows * model.echo_energy < kEchoPerWeight * weights) plan_.withdraw();
}

bool Monitor::accepts(const ArxModel& refit) const {
  const double in_use =
      std::min(trusted().model().echo_energy, least_power_ * profile().signal_to_noise);
  const double least_rows = kLeastRefitRows * std::min(trusted().model().rows, kLeastMemory);
  return state_.has_candidate() ||
         (refit.rows >= least_rows && refit.echo_energy >= kLeastRefitShare * in_use);
}

void Monitor::rows_cut() noexcept {
  if (!has_candidate()) gains_.cut();
  trusted().ask_for_life(step_);
  candidate().ask_for_life(step_);
}

void Monitor::rows_admitted(double keep) noexcept {
  if (has_candidate()) return gains_.fresh().fade(keep);
  if (!gains_.admit(keep)) return;
  if (!gains_.verified().shows_echo(kDoubtedGainErrors)) return apply(Event::echo_faded);
  recalibrate();
}

void Monitor::rows_discarded() noexcept {
  if (!has_candidate()) gains_.discard_unverified();
}

void Monitor::trust_given_model(double overlap) noexcept {
  candidate().use_offer_now();
  const double energy = candidate().model().echo_energy;
  const double steps = kModelGainInformation * (1.0 / energy + kGainWander);
  gains_.fresh() = GainEstimate::ideal(energy, steps, overlap);
  apply(Event::model_given);
}

void Monitor::resume(EqualizerDesign& design, const WatermarkSpectrum& spectrum,
                     std::int64_t step) noexcept {
  const bool had_proof = !overdue();
  step_ = step - 1;
  for (Tracker& tracker : trackers_) tracker.restore_equalizer(design, spectrum);
  testing_status_ = Status::unverified;
  restarted_ = true;
  if (mode() == Mode::learning) return deadline_.expire();
  if (has_candidate()) remember_delay();
  forecast();
  if (!had_proof) interrupted_at_ = step_;  // it may have been paused
  if (had_proof && mode() == Mode::testing)
    deadline_.renew(step);
  else
    deadline_.expire();
}

}  // namespace physmark::detail
