#include "guard/engine.hpp"

#include <algorithm>
#include <limits>
#include <utility>

#include "guard/averages.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

std::span<const double> GuardEngine::step(std::span<const double> y) noexcept {
  const auto watermark = draw();
  observe(y, watermark);
  return watermark;
}

void GuardEngine::observe(std::span<const double> y, std::span<const double> watermark) noexcept {
  signals_.read(y);
  const Echoes echoes = measure_echoes();
  signals_.record_reading(has_candidate() && candidate_.model().exists() ? candidate_ : trusted_);
  if (state_.mode() != Mode::alarm) learn(has_candidate() ? echoes.candidate : echoes.trusted);
  test(echoes);
  signals_.record_watermark(watermark);
  ++steps_;
}

GuardEngine::Echoes GuardEngine::measure_echoes() noexcept {
  const auto measure = [&](MatchedFilter& filter, double gain) {
    filter.predict(signals_.history(), sensors());
    const bool telling = signals_.settled(filter.model().lags) && signals_.excited();
    return telling ? filter.measure(sensors(), gain) : Echo{};
  };
  return {measure(trusted_, gain_), has_candidate() ? measure(candidate_, 1.0) : Echo{}};
}

void GuardEngine::test(const Echoes& echoes) noexcept {
  if (state_.runs_test()) run_cusum(echoes.trusted);
  if (state_.mode() == Mode::probation) try_trusted(echoes.trusted);
  if (has_candidate()) try_candidate(echoes.candidate);
}

void GuardEngine::run_cusum(const Echo& echo) noexcept {
  double share = 0.0;
  if (echo.measured) {
    testing_status_ = Status::watching;
    if (cusum_.add(echo, gain_, steps_)) return apply(Event::echo_lost);
    const double usual = trusted_gain_.mean_strength();
    share = usual > 0.0 ? GainEstimate::strength(echo) / usual : 0.0;
  }
  watchdog_.add(share, sensors().any_present());
  if (!watchdog_.lapsed()) {
    apply(Event::trusted_proved);
    if (echo.measured) gathered_gain_.add(echo);
    checked_since_cut_ += share;
    starved_for_ = 0.0;
  } else if (state_.mode() == Mode::testing && sensors().any_present()) {
    starved_for_ += 1.0;
    if (starved_for_ > tuning::kStarvedBeforeRelearning) apply(Event::starved);
  }
}

bool GuardEngine::trusted_shows_echo(double standard_errors) const {
  return probation_gain_.gain() > tuning::kSameGain * gain_ &&
         probation_gain_.shows_echo(standard_errors);
}

void GuardEngine::try_trusted(const Echo& echo) noexcept {
  if (!echo.measured) return;
  probation_gain_.add(echo);
  // What an attack that is still going on adds must not delay the proof after it ends.
  if (probation_gain_.gain() < tuning::kLostGain * gain_) probation_gain_.clear();
  // A user who accepts frequent false alarms needs less proof after each.
  const double proof = tuning::kLeastProof + tuning::kProofPerThreshold * cusum_.threshold();
  if (trusted_shows_echo(std::min(tuning::kProof, proof))) apply(Event::trusted_proved);
}

void GuardEngine::try_candidate(const Echo& echo) noexcept {
  if (!echo.measured) return;
  candidate_gain_.add(echo);
  if (candidate_gain_.gain() < 0.0) candidate_gain_.clear();
  if (!candidate_gain_.shows_echo(tuning::kProof) || candidate_.model().shrinkage == 0.0) return;
  // The old model knows more, if it is about to clear itself too.
  if (!trusted_shows_echo(tuning::kDoubt)) apply(Event::candidate_proved);
}

void GuardEngine::acknowledge() noexcept {
  if (state_.mode() == Mode::alarm || watchdog_.lapsed()) apply(Event::acknowledged);
}

void GuardEngine::apply(Event event) noexcept {
  const StateMachine before = state_;
  if (!state_.take(event)) return;
  probation_gain_.clear();
  if (event == Event::model_given) {
    testing_status_ = Status::learning;
    recalibrate();
  } else if (event == Event::candidate_proved) {
    promote_candidate();
  } else {
    if (before.mode() == Mode::probation || state_.mode() == Mode::probation) restart_test();
    drop_unverified_work(before.has_candidate());
  }
}

void GuardEngine::restart_test() noexcept {
  cusum_.reset();
  watchdog_.reset();
  testing_status_ = Status::watching;
}

void GuardEngine::promote_candidate() noexcept {
  std::swap(trusted_, candidate_);
  trusted_gain_ = candidate_gain_;
  expect_no_more_than_predicted();
  restart_test();
  recalibrate();
}

void GuardEngine::drop_unverified_work(bool had_candidate) noexcept {
  cancel_refit();
  if (has_candidate() && !had_candidate) {
    rows_.set_learned_aside();
    candidate_.reset();
    candidate_gain_.clear();
    // The best direction for the old plant may do nothing in a new one.
    watermark_.mix().exploring = std::max(watermark_.mix().exploring, tuning::kRelearningExploring);
  } else if (had_candidate && !has_candidate()) {
    rows_.return_to_kept();
  }
  gathered_gain_.clear();
  waiting_gain_.clear();
}

Status GuardEngine::status() const noexcept {
  if (state_.mode() == Mode::alarm) return Status::alarm;
  if (state_.mode() == Mode::learning) return Status::learning;
  if (state_.mode() == Mode::testing && !watchdog_.lapsed()) return testing_status_;
  return Status::unverified;
}

void GuardEngine::recalibrate() noexcept {
  gain_ = trusted_gain_.safe_gain();
  cusum_.calibrate(signal_to_noise(), trusted_.model().channels());
}

void GuardEngine::expect_no_more_than_predicted() noexcept {
  // Earlier, cruder predictors may have promised far more evidence than this one gives.
  const double promised = trusted_.model().echo_energy / trusted_.noise().usual();
  if (promised > 0.0) trusted_gain_.limit_strength(promised);
}

double GuardEngine::signal_to_noise() const {
  return square(gain_) * trusted_.model().echo_energy / trusted_.noise().usual();
}

double GuardEngine::usual_delay() const {
  return cusum_.expected_delay(signal_to_noise(), trusted_gain_.mean_overlap(), trusted_.model());
}

double GuardEngine::expected_delay() const noexcept {
  return status() == Status::watching ? usual_delay() : std::numeric_limits<double>::infinity();
}

std::optional<std::int64_t> GuardEngine::attack_start() const noexcept {
  if (state_.mode() != Mode::alarm) return std::nullopt;
  return cusum_.rising_since();
}

}  // namespace physmark::detail
