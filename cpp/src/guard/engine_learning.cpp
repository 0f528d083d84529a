#include <algorithm>

#include "guard/engine.hpp"

namespace physmark::detail {
namespace {

// A refit comes after this many new rows, or this share of the learned ones if that is more.
constexpr double kLeastNewRows = 24.0;
constexpr double kNewRowShare = 0.125;
constexpr double kStepsOnNewDesign = 48.0;
// Rows wait until an attack that began among them would have been caught, and at least this long.
// The rows that proved the echo bound that wait, should the delay be overrated.
constexpr double kLeastWait = 32.0;

constexpr double kLeastMemory = 2e4;
constexpr double kMostMemory = 2e6;
// Memory is long enough for estimation error to be this share of the echo.
constexpr double kEstimationShare = 0.01;
// The gain is known well enough from this much information (2% error), and this many steps.
constexpr double kGainInformation = 2500.0;
constexpr double kGainSteps = 2000.0;
// A trusted predictor whose echo has faded to this many standard errors goes on probation.
constexpr double kDoubt = 3.0;

}  // namespace

void GuardEngine::learn(const Echo& echo) noexcept {
  const bool sound = sensors().mostly_present() && signals_.settled(shape_.lags) &&
                     (has_candidate() || !vigilance_.lapsed());
  const double weight = row_weight_.update(echo.error, !has_candidate());
  rows_.add(signals_.history(), sensors(), sound ? weight : 0.0);

  const Index lags = learner().predictor().lags;
  if (sensors().just_lost_one() && lags > 0) {
    start_fit(lags);  // the rows already learned give a predictor without that channel
  } else if (fit_.running()) {
    if (fit_.advance(rows_.learned())) adopt_fit();
  } else if (budget_ && budget_->running()) {
    redesign();
  } else {
    manage_rows();
  }
}

void GuardEngine::redesign() noexcept {
  idle_steps_ = 0.0;
  const Predictor& predictor = learner().predictor();
  if (!budget_->advance(predictor, fit_.detection_matrix(), rows_.learned(), watermark_.mix()))
    return;
  if (has_candidate()) return;
  // The predictor knows less of a direction that the watermark has only now turned to.
  trusted_.doubt(budget_->real_share());
  recalibrate();
}

void GuardEngine::manage_rows() noexcept {
  idle_steps_ += 1.0;
  if (rows_.advance()) return start_fit(shape_.lags);
  if (rows_.waiting()) {
    const bool vouched_for =
        test_.score() == 0.0 && !vigilance_.lapsed() && checked_since_cut_ >= kLeastWait &&
        checked_since_cut_ >= std::min(usual_delay(), rows_.learned().effective_rows());
    if (has_candidate() || vouched_for) admit_rows();
    return;
  }
  // The next fit must see what the last redesign of the watermark did.
  if (budget_ && idle_steps_ < kStepsOnNewDesign) return;
  if (rows_.cut(std::max(kLeastNewRows, kNewRowShare * rows_.learned().tally().rows))) {
    waiting_record_.absorb(gathered_record_, 0.0);
    checked_since_cut_ = 0.0;
  } else if (budget_ && sensors().at_rest() && budget_->probe(watermark_.mix())) {
    idle_steps_ = 0.0;  // a plant at rest gives no rows until the watermark moves it
  }
}

void GuardEngine::admit_rows() noexcept {
  if (has_candidate()) {
    rows_.drop_learned_if_louder();
    candidate_record_.fade(rows_.admit(memory()));
    return;
  }
  const double enough = std::max(kGainInformation / trusted_record_.information(),
                                 kGainSteps / trusted_record_.steps());
  trusted_record_.absorb(waiting_record_, std::min(rows_.admit(memory()), enough));
  if (!trusted_record_.shows_echo(kDoubt)) return enter(Mode::probation);
  recalibrate();
}

double GuardEngine::memory() const {
  if (has_candidate()) return kMostMemory / 10.0;
  const auto weights =
      static_cast<double>(shape_.outputs * shape_.inputs * trusted_.predictor().lags);
  const double needed = std::max({100.0 * static_cast<double>(shape_.row_length()),
                                  weights / (kEstimationShare * trusted_.predictor().echo_energy),
                                  budget_ ? budget_->rows_needed() : 0.0});
  return needed < kMostMemory ? std::max(needed, kLeastMemory) : kMostMemory;
}

void GuardEngine::start_fit(Index most_lags) noexcept {
  cancel_refit();
  fit_.start(rows_.learned(), sensors(), most_lags);
}

void GuardEngine::cancel_refit() noexcept {
  fit_.cancel();
  if (budget_) budget_->cancel();
}

void GuardEngine::adopt_fit() noexcept {
  const bool lost_channels = fit_.result().channels() < learner().predictor().channels();
  learner().adopt(fit_.result());
  if (!has_candidate()) {
    recalibrate();
    if (!lost_channels) expect_no_more_than_predicted();
  }
  if (!budget_) return;
  // The watermark's cost on a channel that has died is unseen, but still paid.
  bool sees_all = true;
  for (Index i = 0; i < shape_.outputs; ++i) {
    sees_all &= learner().predictor().uses(i) || !sensors().filter(i).has_moved();
  }
  auto freedom = BudgetKeeper::Freedom::shrink;
  if (mode_ == Mode::learning) freedom = BudgetKeeper::Freedom::full;
  if (mode_ == Mode::testing && sees_all) freedom = BudgetKeeper::Freedom::careful;
  budget_->start(learner().predictor(), rows_.learned(), freedom, watermark_.mix());
  idle_steps_ = 0.0;
}

}  // namespace physmark::detail
