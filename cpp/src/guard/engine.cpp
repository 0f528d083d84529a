#include "guard/engine.hpp"

#include <algorithm>
#include <limits>
#include <utility>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

// Standard errors above zero: one chance in a billion with no echo at all.
constexpr double kProof = 6.0;
constexpr double kLeastProof = 4.0;
// On probation, the old predictor must find this share of the gain that it had.
constexpr double kSameGain = 0.75;
// A burst of noise passes sooner; a new plant does not.
constexpr double kStarvedBeforeRelearning = 200.0;

}  // namespace

std::span<const double> GuardEngine::step(std::span<const double> y) noexcept {
  const auto watermark = draw();
  observe(y, watermark);
  return watermark;
}

void GuardEngine::observe(std::span<const double> y, std::span<const double> watermark) noexcept {
  take_reading(y);
  signals_.record_watermark(watermark);
}

void GuardEngine::take_reading(std::span<const double> y) noexcept {
  signals_.read(y);
  const auto listen = [&](EchoFilter& filter, double gain) {
    filter.predict(signals_.history(), sensors());
    const bool telling = signals_.settled(filter.predictor().lags) && signals_.excited();
    return telling ? filter.measure(sensors(), gain) : Echo{};
  };
  const Echo trusted = listen(trusted_, gain_);
  const Echo candidate = has_candidate() ? listen(candidate_, 1.0) : Echo{};
  signals_.record_reading(has_candidate() && candidate_.predictor().exists() ? candidate_
                                                                             : trusted_);

  if (mode_ != Mode::alarm) learn(has_candidate() ? candidate : trusted);
  if (mode_ == Mode::testing || mode_ == Mode::relearning) run_test(trusted);
  if (mode_ == Mode::probation) try_trusted(trusted);
  if (has_candidate()) try_candidate(candidate);
  ++steps_;
}

void GuardEngine::run_test(const Echo& echo) noexcept {
  double share = 0.0;
  if (echo.measured) {
    testing_status_ = Status::watching;
    if (test_.add(echo, gain_, steps_)) return enter(Mode::alarm);
    const double usual = trusted_record_.mean_strength();
    share = usual > 0.0 ? EchoRecord::strength(echo) / usual : 0.0;
  }
  vigilance_.add(share, sensors().any_present());
  if (!vigilance_.lapsed()) {
    if (mode_ == Mode::relearning) enter(Mode::testing);
    if (echo.measured) gathered_record_.add(echo);
    checked_since_cut_ += share;
    starved_for_ = 0.0;
  } else if (mode_ == Mode::testing && sensors().any_present()) {
    starved_for_ += 1.0;
    if (starved_for_ > kStarvedBeforeRelearning) enter(Mode::relearning);
  }
}

void GuardEngine::try_trusted(const Echo& echo) noexcept {
  if (!echo.measured) return;
  probation_record_.add(echo);
  // What an attack that is still going on adds must not delay the proof after it ends.
  if (probation_record_.gain() < 0.5 * gain_) probation_record_.clear();
  // A user who accepts frequent false alarms needs less proof after each.
  const double proof = std::min(kProof, kLeastProof + 0.2 * test_.threshold());
  if (probation_record_.gain() > kSameGain * gain_ && probation_record_.shows_echo(proof)) {
    enter(Mode::testing);
  }
}

void GuardEngine::try_candidate(const Echo& echo) noexcept {
  if (!echo.measured) return;
  candidate_record_.add(echo);
  if (candidate_record_.gain() < 0.0) candidate_record_.clear();
  if (!candidate_record_.shows_echo(kProof) || candidate_.predictor().real_share == 0.0) return;
  // The old predictor knows more, if it is about to clear itself too.
  if (probation_record_.gain() > kSameGain * gain_ && probation_record_.shows_echo(kProof / 2)) {
    return;
  }
  std::swap(trusted_, candidate_);
  trusted_record_ = candidate_record_;
  expect_no_more_than_predicted();
  mode_ = Mode::testing;
  probation_record_.clear();
  test_.reset();
  vigilance_.reset();
  testing_status_ = Status::watching;
  recalibrate();
}

void GuardEngine::enter(Mode mode) noexcept {
  cancel_refit();
  const bool had_candidate = has_candidate();
  if (mode_ == Mode::probation || mode == Mode::probation) {
    test_.reset();
    vigilance_.reset();
    testing_status_ = Status::watching;
  }
  mode_ = mode;
  if (has_candidate() && !had_candidate) {
    rows_.set_learned_aside();
    candidate_.reset();
    candidate_record_.clear();
    // The best direction for the old plant may do nothing in a new one.
    watermark_.mix().exploring = std::max(watermark_.mix().exploring, 0.25);
  } else if (had_candidate && !has_candidate()) {
    rows_.return_to_kept();
  }
  probation_record_.clear();
  gathered_record_.clear();
  waiting_record_.clear();
}

void GuardEngine::acknowledge() noexcept {
  if (mode_ != Mode::probation && (mode_ == Mode::alarm || vigilance_.lapsed())) {
    enter(Mode::probation);
  }
}

Status GuardEngine::status() const noexcept {
  if (mode_ == Mode::alarm) return Status::alarm;
  if (mode_ == Mode::learning) return Status::learning;
  if (mode_ == Mode::testing && !vigilance_.lapsed()) return testing_status_;
  return Status::unverified;
}

void GuardEngine::recalibrate() noexcept {
  gain_ = trusted_record_.safe_gain();
  test_.calibrate(signal_to_noise(), trusted_.predictor().channels());
}

void GuardEngine::expect_no_more_than_predicted() noexcept {
  // Earlier, cruder predictors may have promised far more evidence than this one gives.
  const double promised = trusted_.predictor().echo_energy / trusted_.noise().usual();
  if (promised > 0.0) trusted_record_.limit_strength(promised);
}

double GuardEngine::signal_to_noise() const {
  return square(gain_) * trusted_.predictor().echo_energy / trusted_.noise().usual();
}

double GuardEngine::usual_delay() const {
  return test_.expected_delay(signal_to_noise(), trusted_record_.mean_overlap(),
                              trusted_.predictor());
}

double GuardEngine::expected_delay() const noexcept {
  return status() == Status::watching ? usual_delay() : std::numeric_limits<double>::infinity();
}

std::optional<std::int64_t> GuardEngine::attack_start() const noexcept {
  if (mode_ != Mode::alarm) return std::nullopt;
  return test_.rising_since();
}

}  // namespace physmark::detail
