#include <algorithm>

#include "guard/engine.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

void GuardEngine::learn(const Echo& echo) noexcept {
  const bool sound = sensors().mostly_present() && signals_.settled(shape_.lags) &&
                     (has_candidate() || !watchdog_.lapsed());
  const double weight = row_weight_.update(echo.error, !has_candidate());
  rows_.add(signals_.history(), sensors(), sound ? weight : 0.0);

  const Index lags = learner().model().lags;
  if (sensors().just_lost_one() && lags > 0) {
    start_fit(lags);  // the rows already learned give a model without that channel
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
  const ArxModel& model = learner().model();
  if (!budget_->advance(model, fit_.detection_matrix(), rows_.learned(), watermark_.mix())) return;
  if (has_candidate()) return;
  // The model knows less of a direction that the watermark has only now turned to.
  trusted_.doubt(budget_->shrinkage());
  recalibrate();
}

void GuardEngine::manage_rows() noexcept {
  idle_steps_ += 1.0;
  if (rows_.advance()) return start_fit(shape_.lags);
  if (rows_.waiting()) {
    const bool vouched_for =
        cusum_.score() == 0.0 && !watchdog_.lapsed() && checked_since_cut_ >= tuning::kLeastWait &&
        checked_since_cut_ >= std::min(usual_delay(), rows_.learned().effective_rows());
    if (has_candidate() || vouched_for) admit_rows();
    return;
  }
  // The next fit must see what the last redesign of the watermark did.
  if (budget_ && idle_steps_ < tuning::kStepsOnNewDesign) return;
  if (rows_.cut(
          std::max(tuning::kLeastNewRows, tuning::kNewRowShare * rows_.learned().tally().rows))) {
    waiting_gain_.absorb(gathered_gain_, 0.0);
    checked_since_cut_ = 0.0;
  } else if (budget_ && sensors().at_rest() && budget_->probe(watermark_.mix())) {
    idle_steps_ = 0.0;  // a plant at rest gives no rows until the watermark moves it
  }
}

void GuardEngine::admit_rows() noexcept {
  if (has_candidate()) {
    rows_.drop_learned_if_louder();
    candidate_gain_.fade(rows_.admit(memory()));
    return;
  }
  const double enough = std::max(tuning::kGainInformation / trusted_gain_.information(),
                                 tuning::kGainSteps / trusted_gain_.steps());
  trusted_gain_.absorb(waiting_gain_, std::min(rows_.admit(memory()), enough));
  if (!trusted_gain_.shows_echo(tuning::kDoubt)) return apply(Event::echo_faded);
  recalibrate();
}

double GuardEngine::memory() const {
  if (has_candidate()) return tuning::kCandidateMemory;
  const auto weights = static_cast<double>(shape_.outputs * shape_.inputs * trusted_.model().lags);
  const double needed =
      std::max({tuning::kMemoryPerRegressor * static_cast<double>(shape_.row_length()),
                weights / (tuning::kEstimationShare * trusted_.model().echo_energy),
                budget_ ? budget_->rows_needed() : 0.0});
  return needed < tuning::kMostMemory ? std::max(needed, tuning::kLeastMemory)
                                      : tuning::kMostMemory;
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
  const bool lost_channels = fit_.result().channels() < learner().model().channels();
  learner().adopt(fit_.result());
  if (!has_candidate()) {
    recalibrate();
    if (!lost_channels) expect_no_more_than_predicted();
  }
  if (!budget_) return;
  // The watermark's cost on a channel that has died is unseen, but still paid.
  bool sees_all = true;
  for (Index i = 0; i < shape_.outputs; ++i) {
    sees_all &= learner().model().uses(i) || !sensors().filter(i).has_moved();
  }
  auto freedom = BudgetKeeper::Freedom::shrink;
  if (state_.mode() == Mode::learning) freedom = BudgetKeeper::Freedom::full;
  if (state_.mode() == Mode::testing && sees_all) freedom = BudgetKeeper::Freedom::careful;
  budget_->start(learner().model(), rows_.learned(), freedom, watermark_.mix());
  idle_steps_ = 0.0;
}

}  // namespace physmark::detail
