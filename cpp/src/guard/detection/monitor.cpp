#include "guard/detection/monitor.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "guard/averages.hpp"
#include "guard/detection/forecast.hpp"
#include "guard/identification/gram.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {
namespace {

/// The inverse variance of the long-run gain that its memory aims at. Derived: that gives it to 2%.
constexpr double kGainInformation = 2500.0;
/// The shortest memory of that gain, in frames.
constexpr double kGainSteps = 2000.0;
/// The share of the echo in use that a refit must find. Fitted on sensors that go missing.
constexpr double kLeastRefitShare = 0.9;
/// The share of the rows in use that a refit must have. Fitted on a replay of one sensor that
/// outlasts its alarm.
constexpr double kLeastRefitRows = 0.5;
/// The rows after which a model that shows no echo is no longer just young. Derived: they show one
/// that would be caught in 1,000 frames.
constexpr double kRowsToJudge = 1000.0;
/// The rows times the fitted echo's energy that show an echo. Derived: about four standard errors.
constexpr double kEchoShown = 25.0;
/// Frames between forecasts. Derived: they follow averages over hundreds of frames.
constexpr Index kForecastInterval = 32;

}  // namespace

Monitor::Monitor(const Shape& shape, std::optional<Index> alone, const TestDesign& design,
                 bool learns)
    : alone_(alone),
      evidence_(design, shape.inputs),
      trackers_(learns ? 2 : 1, Tracker(shape)),
      arrival_limit_(shape) {
  if (learns) waiting_.emplace(ArxModel(shape), Equalizer(shape));
  if (learns && shape.outputs == 1) gain_.emplace(shape);
}

void Monitor::take_test(const Monitor& other) noexcept {
  trust_ = other.trust_;
  evidence_ = other.evidence_;
  trusted() = other.trusted();
  gains_ = other.gains_;
  arrival_limit_ = other.arrival_limit_;
}

void Monitor::update(const Frame& frame, const PromotionLimits& limits,
                     const FrameClock& clock) noexcept {
  const SensorView view(frame.sensors, alone_);
  const std::int64_t step = clock.frame();
  just_replaced_ = just_cleared_ = false;
  std::optional<std::int64_t> proof_start;
  evidence_.start_frame(frame.sizes, view.any_delivered(), step);
  if (model_due_in_ > 1) {
    --model_due_in_;
  } else if (model_due_in_ == 1) {
    adopt_waiting(frame.watermarks.predictable() ? &frame.watermarks.filtered() : nullptr);
  }
  const double gain = evidence_.lowered().share() * evidence_.gain(trusted());
  if (has_model()) {
    trusted().update(view, frame.watermarks, frame.sizes, gain, step);
    evidence_.take(trusted(), frame, (step + alone_.value_or(-1)) % kForecastInterval == 0);
    if (gain_ && trusted().just_adopted()) gain_->take_model(trusted());
    // An old feed can prove only that it was live once.
    if (trusted().just_proved() && !arrival_limit_.behind()) {
      proof_start = trusted().proof_start();
      evidence_.note_proof(trusted(), frame);
      if (proof_start >= doubted_since_) end_doubt();
    }
  }
  if (runs_candidate()) {
    candidate().update(view, frame.watermarks, frame.sizes, 1.0, step);
    if (candidate().just_proved() && !candidate_comes_too_late(limits)) {
      proof_start = std::max(proof_start, candidate().proof_start());
    }
  }
  new_proof_ = proof_start ? std::optional(clock.first_step_of(*proof_start)) : std::nullopt;
  if (new_proof_) evidence_.patience().note_proof(*new_proof_, clock);
  if (had_echo() && view.whole()) wait_for_proof(frame);

  if (trust_.runs_test()) run_test(frame, limits, gain);
  // A saturated sensor stops its own test. The joint test goes on with the other sensors.
  if ((alone_ || frame.sensors.size() == 1) && view.filter(0).saturation().common()) {
    return apply(Event::echo_faded);
  }
  if (mode() == Mode::probation) try_trusted(limits);
  if (runs_candidate()) try_candidate(frame, limits);
}

void Monitor::wait_for_proof(const Frame& frame) noexcept {
  // An excitation from elsewhere that is missing or at rest is as good as paused.
  if (!frame.own_watermark && !in_use().excited()) return;
  Patience& patience = evidence_.patience();
  // Without a model, any input may be the one that reaches the sensor.
  if (!has_model() && frame.sizes.any_paused) return;
  // A limit or an unknown operating point silences it too, and false readings can bring those on.
  const bool paused = silent() && frame.sizes.some_off == Reason::paused;
  patience.wait((has_model() ? patience.weight(paused) : 1.0) * hold());
  if (evidence_.patience_used() >= 1.0) apply(Event::patience_ended);
}

void Monitor::follow(const Sizes& sizes) noexcept {
  trusted().follow(sizes);
  if (has_model()) evidence_.follow(trusted(), sizes);
}

void Monitor::run_test(const Frame& frame, const PromotionLimits& limits, double gain) noexcept {
  const SensorView view(frame.sensors, alone_);
  const auto repeats = [](const ChannelFilter& f) { return f.repeats().run() > 0.0; };
  const auto stuck = [&](const ChannelFilter& f) {
    return f.stuck(frame.sizes.quieting.was_active);
  };
  const bool still = view.all_delivered(repeats) && trusted().knows_watermark() && !silent() &&
                     frame.watermarks.moving(trusted().model().longest_dead_time);
  still_for_ = still ? still_for_ + 1 : 0;
  if (still && static_cast<double>(still_for_) > kLongestStall && view.all_delivered(stuck)) {
    evidence_.cusum().convict(evidence_.step() + 1 - std::exchange(still_for_, 0));
    return apply(Event::echo_lost);
  }
  // What was borrowed at the start of a transient must not wait out a silence.
  if (silent()) evidence_.cusum().repay();
  const Echo& echo = trusted().echo();
  if (echo.measured) {
    const bool ranged = gain_ && gain_->has_range();
    if (evidence_.weigh(trusted(), frame, gain, ranged || limits.wary, limits.excused))
      return apply(Event::echo_lost);
    if (evidence_.follow_latency(trusted())) retimed_at_ = evidence_.step();
    evidence_.cusum().end_excursion(limits.allowed);
    const GainSample sample(echo);
    if (!evidence_.overdue() && !has_candidate()) gains_.fresh.add(echo, sample);
    // At another latency the echo has another shape too, until the refits have followed.
    if (gain_ && trusted().lateness() == 0.0) {
      gain_->add(echo, sample, !evidence_.lowered().full(), frame.sizes.redesigned,
                 evidence_.step());
      // The gain falls in a replay too, and at a latency that has yet to be found.
      const bool calm = ranged && cusum().score() == 0.0 &&
                        evidence_.latency().lead() < kRisingShare * cusum().threshold();
      if (calm && gain_->out_of_range(cusum().threshold())) return apply(Event::gain_changed);
    }
  }
  if (mode() == Mode::relearning && !evidence_.overdue()) apply(Event::trusted_proved);
  // A late proof holds back the rows that a search for a joint model needs.
  const bool in_the_way = limits.searching && evidence_.late() && !absent();
  if (trust_.settled() && (evidence_.count_overdue(trusted()) || in_the_way))
    apply(Event::long_overdue);
}

bool Monitor::trusted_shows_echo() const {
  const GainEstimate& recent = evidence_.recent_gain();
  return mode() == Mode::probation && recent.gain() > kMostOfEcho * evidence_.gain() &&
         recent.shows_echo(kClearGainErrors);
}

void Monitor::try_trusted(const PromotionLimits& limits) noexcept {
  if (!trusted().echo().measured) return;
  GainEstimate& recent = evidence_.recent_gain();
  recent.add(trusted().echo());
  // Start the count afresh while half the echo is missing, so that it recovers soon after an
  // attack.
  if (recent.gain() < 0.5 * evidence_.gain()) recent.clear();
  if (limits.allowed && !evidence_.overdue() && trusted_shows_echo()) apply(Event::trusted_proved);
}

void Monitor::try_candidate(const Frame& frame, const PromotionLimits& limits) noexcept {
  if (!candidate().echo().measured) return;
  GainEstimate& found = gains_.fresh;
  found.add(candidate().echo());
  if (found.gain() < 0.0) found.clear();
  if (!limits.allowed || !candidate().just_proved() || candidate_comes_too_late(limits)) return;
  if (!found.shows_echo(kTrustedGainErrors)) return;
  const Forecast expected =
      forecast_for(cusum(), candidate().profile(found.share(), found.mean_overlap()), 0.0);
  // An old model that shows its echo rests on more rows, and gets the time to prove itself again.
  if (trusted_shows_echo() && evidence_.recent_gain().steps() < expected.blind_limit) return;
  if (!(given_model_ || expected.delay < limits.longest_delay) || trust_.alarmed()) return;
  apply(Event::candidate_proved);
  evidence_.patience().set_sizes(frame.sizes, evidence_.step() + 1);
}

bool Monitor::candidate_comes_too_late(const PromotionLimits& limits) const {
  return arrival_limit_.refuses(candidate(), hold(),
                                had_echo() ? longest_dead_time() : limits.longest_dead_time);
}

void Monitor::acknowledge(bool suspect) noexcept {
  if (suspect || trust_.alarmed() || (evidence_.late() && !absent())) apply(Event::acknowledged);
  evidence_.restart_test();
}

void Monitor::drop_models() noexcept {
  apply(Event::models_dropped);
  if (gain_) gain_->carry_over();
  for (Tracker& tracker : trackers_) tracker.forget(evidence_.step());
  model_due_in_ = 0;
  evidence_.forget_model();
  given_model_ = false;
}

void Monitor::set_hold(Index steps) noexcept {
  if (static_cast<double>(steps) != hold()) arrival_limit_.change_hold();
  evidence_.cusum().set_hold(static_cast<double>(steps));
}

void Monitor::apply(Event event) noexcept {
  const Trust before = trust_;
  if (!trust_.take(event)) return;
  if (before.settled() && trust_.settled()) return;  // a doubt changes nothing but the status
  just_cleared_ = event == Event::trusted_proved;
  if (event == Event::candidate_proved) {
    trusted_index_ = 1 - trusted_index_;
    gains_.verified = gains_.fresh;
    given_model_ = false;
    arrival_limit_.take_fit(trusted().model(), trusted().equalizer(), hold(), true);
    evidence_.adopt(trusted(), gains_.verified);
    if (gain_) gain_->take_model(trusted(), true);
    just_replaced_ = before.has_model();
  }
  if (mode() == Mode::probation) {
    trusted().restart_proof(evidence_.step());
    evidence_.withdraw();
    if (gain_) gain_->forget_recent();
  }
  if (runs_candidate() && !before.has_candidate()) {
    if (waiting_for_ != trusted_index_) model_due_in_ = 0;
    arrival_limit_.set_aside(trusted(), hold());
    candidate().restart_from(trusted(), evidence_.step());
  }
  // A candidate that goes on keeps what it has found.
  const bool goes_on = before.has_candidate() && has_candidate() && event != Event::models_dropped;
  if (!goes_on) gains_.discard_unverified();
  evidence_.restart_counts();
}

std::optional<Reason> Monitor::reason(const Frame& frame) const {
  if (status() == Status::watching) return Reason::none;
  const SensorView view(frame.sensors, alone_);
  const bool unreached = in_use().silent() || frame.sizes.all_off;
  return trust_.reason({
      .absent = absent(),
      .unreached = unreached ? frame.sizes.some_off : Reason::none,
      .frozen = view.all_delivered([](const ChannelFilter& f) { return f.repeats().frozen(); }),
      .saturated =
          view.all_delivered([](const ChannelFilter& f) { return f.saturation().common(); }),
      .fit = reason_from_fit(),
      .faint = evidence_.late() &&
               (evidence_.steady_delay() > kRowsToJudge || evidence_.proofs_are_slow()),
      .restarted = evidence_.restarted(trusted()),
      .overdue = evidence_.overdue() || evidence_.interrupted(),
      .stalled = stalled_,
  });
}

std::optional<Reason> Monitor::reason_from_fit() const {
  const ArxModel& model = candidate().model();
  if (!runs_candidate() || !model.exists()) return std::nullopt;
  if (model.rows < kRowsToJudge) return Reason::too_few_readings;
  return model.rows * model.echo_energy > kEchoShown ? Reason::weak_echo : Reason::no_echo;
}

double Monitor::echo_ratio() const {
  if (!in_use().model().exists() || in_use().silent()) return 0.0;
  const double gain = has_model() ? evidence_.gain(trusted()) : 1.0;
  return std::sqrt(in_use().profile(gain, 1.0).signal_to_noise);
}

bool Monitor::accepts(const ArxModel& refit) const {
  if (has_candidate() || !in_force("no worse refit")) return true;
  const ArxModel& old = trusted().model();
  const double known = evidence_.profile(trusted()).signal_to_noise;
  // After a rise of the gain, a budget's watermark is far smaller, and the rows start afresh.
  if (refit.rows >= kRowsToJudge && refit.echo_energy > 2.0 * known) return true;
  // A young model may seem to have a few times the echo that there is, since it leaves the noise
  // coloured.
  const bool young = old.rows > 0.0 && old.rows < kLeastRefitRows * refit.rows;
  const double shown = std::min(old.echo_energy, evidence_.lowered().least_power() * known);
  return refit.rows >= kLeastRefitRows * std::min(old.rows, kLeastMemory) &&
         refit.echo_energy >= (young ? 1.0 / kBurstVarianceRatio : kLeastRefitShare) * shown;
}

bool Monitor::take(ArxModel& model, Equalizer& equalizer, bool for_trusted) noexcept {
  const bool to_trusted = for_trusted || !has_candidate();
  if (!waiting_ || arrival_limit_.take_fit(model, equalizer, hold(), to_trusted)) return false;
  waiting_for_ = to_trusted ? trusted_index_ : 1 - trusted_index_;
  model_due_in_ = trackers_[waiting_for_].wait_for(model);
  std::swap(waiting_->first, model);
  std::swap(waiting_->second, equalizer);
  return true;
}

void Monitor::adopt_waiting(const LagWindow* held_watermarks) noexcept {
  if (waiting_) trackers_[waiting_for_].adopt(waiting_->first, waiting_->second, held_watermarks);
  model_due_in_ = 0;
}

void Monitor::rows_cut() noexcept {
  if (!has_candidate()) gains_.cut();
  for (Tracker& tracker : trackers_) tracker.ask_for_life(evidence_.step());
}

void Monitor::rows_admitted(double keep) noexcept {
  if (has_candidate()) return gains_.fresh.fade(keep);
  if (gains_.waiting.steps() == 0.0) return;
  const GainEstimate& verified = gains_.verified;
  const double enough =
      std::max(kGainInformation / verified.information(), kGainSteps / verified.steps());
  gains_.admit(std::min(keep, enough));
  if (!verified.shows_echo(kClearGainErrors)) return apply(Event::echo_faded);
  evidence_.recalibrate(trusted(), verified);
}

void Monitor::rows_discarded() noexcept {
  if (!has_candidate()) gains_.discard_unverified();
}

double Monitor::start_from_model(double overlap) noexcept {
  adopt_waiting(nullptr);
  given_model_ = true;
  const EchoProfile profile = candidate().profile(1.0, overlap);
  Cusum test = cusum();
  test.calibrate(profile);
  return forecast_for(test, profile, 0.0).delay;
}

void Monitor::resume(EqualizerDesign& design, const WatermarkSpectrum& spectrum,
                     std::int64_t step) noexcept {
  for (Tracker& tracker : trackers_) tracker.restore_equalizer(design, spectrum);
  if (relearning()) arrival_limit_.set_aside(trusted(), hold());
  if (trust_.settled())
    arrival_limit_.take_fit(trusted().model(), trusted().equalizer(), hold(), true);
  if (gain_ && has_model()) gain_->take_model(trusted());
  evidence_.resume(has_model() ? &trusted() : nullptr, gains_.verified, step);
}

}  // namespace physmark::detail
