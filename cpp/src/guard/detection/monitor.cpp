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
/// The inverse variance of the long-run gain that its memory aims at. Derived: that gives it to 2%.
constexpr double kGainInformation = 2500.0;
/// The shortest memory of that gain, in frames.
constexpr double kGainSteps = 2000.0;
/// The gain below which a trusted model is doubted, in standard errors. Fitted on the published
/// records.
constexpr double kDoubtedGainErrors = 3.0;
/// The share of its gain that a model on probation must find again. Fitted on the nuisances at a
/// period of 1,000.
constexpr double kSameGain = 0.75;
/// Below this share, its count starts afresh. Fitted on the same.
constexpr double kLostGain = 0.5;
/// The share of the echo in use that a refit must find. Fitted on sensors that go missing.
constexpr double kLeastRefitShare = 0.9;
/// The share of the rows in use that a refit must have. Fitted on a replay of one sensor that
/// outlasts its alarm.
constexpr double kLeastRefitRows = 0.5;
/// Largest growth of a dead time that is accepted in a new model (ratio). Derived: a pipe at half
/// its flow doubles it.
constexpr double kDeadTimeGrowth = 2.0;
/// The rows after which a model that shows no echo is no longer just young. Derived: they show one
/// that would be caught in 1,000 frames.
constexpr double kRowsToJudge = 1000.0;
/// The rows times the fitted echo's energy that show an echo. Derived: about four standard errors.
constexpr double kEchoShown = 25.0;
/// Frames between forecasts. Derived: they follow averages over hundreds of frames.
constexpr Index kForecastInterval = 32;

}  // namespace

Monitor::Monitor(const Shape& shape, std::optional<Index> alone, const TestDesign& design)
    : alone_(alone), evidence_(design), trackers_{Tracker(shape), Tracker(shape)} {}

void Monitor::update(const Frame& frame, const PromotionLimits& limits,
                     std::int64_t step) noexcept {
  const SensorView view(frame.sensors, alone_);
  just_replaced_ = just_cleared_ = false;
  evidence_.start_frame(frame.sizes, view.any_delivered(), step);
  const double share = evidence_.lowered().share();
  if (has_model()) {
    trusted().update(view, frame.watermarks, frame.sizes, share * evidence_.gain(trusted()), step);
    evidence_.take(trusted(), frame, (step + alone_.value_or(-1)) % kForecastInterval == 0);
    if (trusted().proof_start() >= doubted_since_) end_doubt();
    if (trusted().just_proved()) restarted_ = false;
  }
  if (has_candidate()) candidate().update(view, frame.watermarks, frame.sizes, 1.0, step);

  if (trust_.runs_test()) run_test(frame, limits, share * evidence_.gain(trusted()));
  // A saturated sensor stops its own test. The joint test goes on with the other sensors.
  if ((alone_ || frame.sensors.size() == 1) && view.filter(0).saturation().common()) {
    return apply(Event::echo_faded);
  }
  if (mode() == Mode::probation) try_trusted(limits);
  if (has_candidate()) try_candidate(limits);
}

void Monitor::follow(const Sizes& sizes) noexcept {
  trusted().follow(sizes);
  if (has_model()) evidence_.follow(trusted(), sizes);
}

void Monitor::run_test(const Frame& frame, const PromotionLimits& limits, double gain) noexcept {
  const Echo& echo = trusted().echo();
  if (echo.measured) {
    testing_status_ = Status::watching;
    if (evidence_.weigh(trusted(), frame, gain)) return apply(Event::echo_lost);
    evidence_.cusum().end_excursion(limits.allowed);
  }
  if (!evidence_.overdue()) {
    if (mode() == Mode::relearning) apply(Event::trusted_proved);
    if (echo.measured) gains_.fresh.add(echo);
  }
  if (trust_.settled() && evidence_.count_overdue(trusted())) apply(Event::long_overdue);
}

bool Monitor::trusted_shows_echo() const {
  const GainEstimate& recent = evidence_.recent_gain();
  return mode() == Mode::probation && recent.gain() > kSameGain * evidence_.long_run_gain() &&
         recent.shows_echo(kDoubtedGainErrors);
}

void Monitor::try_trusted(const PromotionLimits& limits) noexcept {
  if (!trusted().echo().measured) return;
  GainEstimate& recent = evidence_.recent_gain();
  recent.add(trusted().echo());
  // Start the count afresh while the echo is missing, so that it recovers soon after an attack.
  if (recent.gain() < kLostGain * evidence_.long_run_gain()) recent.clear();
  if (limits.allowed && !evidence_.overdue() && trusted_shows_echo()) apply(Event::trusted_proved);
}

void Monitor::try_candidate(const PromotionLimits& limits) noexcept {
  if (!candidate().echo().measured) return;
  GainEstimate& found = gains_.fresh;
  found.add(candidate().echo());
  if (found.gain() < 0.0) found.clear();
  if (!limits.allowed || !candidate().just_proved() || candidate_comes_too_late(limits)) return;
  // If the old model is about to prove itself again, keep it: it rests on more rows.
  if (!found.shows_echo(kTrustedGainErrors) || trusted_shows_echo()) return;
  const Forecast expected =
      forecast_for(cusum(), candidate().profile(found.safe_gain(), found.mean_overlap()), 0.0);
  // A model whose first proof took most of its blind limit would often be overdue.
  const auto age = static_cast<double>(evidence_.step() - candidate().proof_start().value_or(0));
  if (expected.delay < limits.longest_delay && age < expected.first_proof) {
    apply(Event::candidate_proved);
  }
}

void Monitor::remember_delay() noexcept {
  const Index frames = std::max(trusted().arrival(), trusted().model().longest_dead_time);
  known_delay_ = std::max(known_delay_, static_cast<double>(frames) * cusum().design().hold);
}

std::optional<double> Monitor::longest_dead_time() const {
  if (!has_candidate() || known_delay_ < 0.0) return std::nullopt;
  return kDeadTimeGrowth * known_delay_;
}

/// A replay of live readings looks like a new dead time, and must not be learned as one. The lags
/// of a long hold would reach it without a tap.
bool Monitor::candidate_comes_too_late(const PromotionLimits& limits) const {
  const TestDesign& design = cusum().design();
  const auto longest = had_echo() ? longest_dead_time() : limits.longest_dead_time;
  // The largest part of an echo may come anywhere in the lags of a short hold.
  const double slack = std::max(design.lags, kDeadTimeGrowth * design.hold);
  return longest && static_cast<double>(candidate().arrival()) * design.hold > *longest + slack;
}

void Monitor::acknowledge(bool suspect) noexcept {
  if (suspect || trust_.alarmed() || (evidence_.late() && !absent())) apply(Event::acknowledged);
  evidence_.cusum().reset();
}

void Monitor::drop_models() noexcept {
  apply(Event::models_dropped);
  for (Tracker& tracker : trackers_) tracker.forget(evidence_.step());
  evidence_.forget_model();
}

void Monitor::apply(Event event) noexcept {
  const Trust before = trust_;
  if (!trust_.take(event)) return;
  if (before.settled() && trust_.settled()) return;  // a doubt changes nothing but the status
  just_cleared_ = event == Event::trusted_proved;
  if (event == Event::candidate_proved || event == Event::model_given) {
    trusted_index_ = 1 - trusted_index_;
    gains_.verified = gains_.fresh;
    restarted_ = false;
    evidence_.adopt(trusted(), gains_.verified);
    just_replaced_ = before.has_model();
  }
  if (mode() == Mode::probation) {
    trusted().restart_proof(evidence_.step());
    evidence_.withdraw();
  }
  if (has_candidate() && !before.has_candidate()) {
    remember_delay();
    candidate().restart_from(trusted(), evidence_.step());
  }
  // A candidate that goes on from relearning to probation keeps what it has found.
  if (!(before.has_candidate() && relearning())) gains_.discard_unverified();
  testing_status_ = event == Event::model_given ? Status::learning : Status::watching;
  evidence_.restart_counts();
}

Status Monitor::status() const {
  const Status status =
      trust_.status(evidence_.checking(trusted()) && !evidence_.overdue() && !retiring_);
  return status == Status::watching ? testing_status_ : status;
}

std::optional<Reason> Monitor::reason(const Frame& frame) const {
  if (status() == Status::watching) return Reason::none;
  if (has_model() && status() == Status::learning) return Reason::too_few_readings;
  if (retiring_ && has_model()) return Reason::relearning;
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
      .restarted = restarted_,
      .overdue = evidence_.overdue() || evidence_.interrupted(),
  });
}

std::optional<Reason> Monitor::reason_from_fit() const {
  const ArxModel& model = candidate().model();
  if (!has_candidate() || !model.exists()) return std::nullopt;
  if (model.rows < kRowsToJudge) return Reason::too_few_readings;
  return model.rows * model.echo_energy > kEchoShown ? Reason::weak_echo : Reason::no_echo;
}

double Monitor::echo_ratio() const {
  if (!in_use().model().exists() || in_use().silent()) return 0.0;
  const double gain = has_model() ? evidence_.gain(trusted()) : 1.0;
  return std::sqrt(in_use().profile(gain, 1.0).signal_to_noise);
}

bool Monitor::accepts(const ArxModel& refit) const {
  const double shown =
      evidence_.lowered().least_power() * evidence_.profile(trusted()).signal_to_noise;
  const double least_energy = kLeastRefitShare * std::min(trusted().model().echo_energy, shown);
  const double least_rows = kLeastRefitRows * std::min(trusted().model().rows, kLeastMemory);
  return has_candidate() || (refit.rows >= least_rows && refit.echo_energy >= least_energy);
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
  if (!verified.shows_echo(kDoubtedGainErrors)) return apply(Event::echo_faded);
  evidence_.recalibrate(trusted(), verified);
}

void Monitor::rows_discarded() noexcept {
  if (!has_candidate()) gains_.discard_unverified();
}

void Monitor::trust_given_model(double overlap) noexcept {
  candidate().use_offer_now();
  const double energy = candidate().model().echo_energy;
  const double steps = kModelGainInformation * (1.0 / energy + kGainWander);
  gains_.fresh = GainEstimate::ideal(energy, steps, overlap);
  apply(Event::model_given);
}

void Monitor::resume(EqualizerDesign& design, const WatermarkSpectrum& spectrum,
                     std::int64_t step) noexcept {
  for (Tracker& tracker : trackers_) tracker.restore_equalizer(design, spectrum);
  testing_status_ = Status::unverified;
  restarted_ = true;
  if (relearning()) remember_delay();
  evidence_.resume(has_model() ? &trusted() : nullptr, gains_.verified, trust_.settled(), step);
}

}  // namespace physmark::detail
