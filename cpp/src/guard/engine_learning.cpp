#include <algorithm>
#include <utility>

#include "guard/engine.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

void GuardEngine::add_row() noexcept {
  if (sensors_.just_lost_one()) {
    cancel_refit();
    channel_lost_ = true;
  }
  if (status_ == Status::alarm) return;
  meet_needs();
  search();

  const auto taps = dead_times_.taps();
  const auto known = [this](const Tap& tap) { return watermarks_.known(shape_.lags, tap.delay); };
  const Tracker& learner = joint().learner();
  const bool sound = needs_.overdue == 0 && sensors_.mostly_present() &&
                     learner.predictor().settled(shape_.lags) && known({}) &&
                     std::all_of(taps.begin(), taps.end(), known);
  // A held excitation shows in a few rows, whose large errors the model has most to learn from.
  const double error = watermarks_.predictable() ? 1.0 : learner.echo().error;
  const double weight = row_weight_.update(error, &learner == &joint().trusted());
  rows_.add({&learner.predictor().history(), &watermarks_.filtered(), &sensors_, taps},
            sound ? weight : 0.0);
  idle_frames_ += 1.0;
}

void GuardEngine::sum_rows() noexcept {
  if (status_ != Status::alarm) rows_.sum(phase_ - plan_.row(), plan_.row_parts());
}

void GuardEngine::learn() noexcept {
  if (status_ == Status::alarm) return;
  if (stage_ != Stage::rows) return refit();
  if (channel_lost_) return start_refit_without_lost();
  manage_rows();
}

GuardEngine::Needs GuardEngine::survey_needs() const {
  Needs needs;
  for (const Monitor& monitor : monitors_) {
    if (monitor.mode() == Mode::learning) continue;
    if (&monitor != &joint() && monitor.absent()) {
      needs.gone += monitor.gone() ? 1 : 0;
    } else if (monitor.relearning()) {
      ++needs.relearning;
    } else if (monitor.overdue()) {
      ++needs.overdue;
    }
  }
  return needs;
}

void GuardEngine::meet_needs() noexcept {
  const Needs before = std::exchange(needs_, survey_needs());
  // A model that has replaced a trusted one vouches for the rows that it came from.
  if (any_of_monitors(&Monitor::just_replaced)) rows_.accept_provisional();

  // A fit that was begun for a candidate must not go to a model that is trusted again.
  if (any_of_monitors(&Monitor::just_cleared)) cancel_refit();

  if (needs_.relearning > before.relearning && !rows_.provisional()) {
    cancel_refit();
    discard_unverified();
    rows_.set_learned_aside();
    restart_scan();
    // The best direction for the old plant may do nothing in a new one.
    double& exploring = watermark_.mix().exploring;
    if (joint().relearning()) exploring = std::max(exploring, tuning::kRelearningExploring);
  } else if (needs_.relearning == 0 && rows_.provisional()) {
    return_to_verified_rows();
  } else if (needs_.overdue > before.overdue || needs_.gone > before.gone) {
    discard_unverified();
  }
}

void GuardEngine::return_to_verified_rows() noexcept {
  cancel_refit();
  discard_unverified();
  rows_.return_to_kept();
  needs_.relearning = 0;
}

void GuardEngine::discard_unverified() noexcept {
  rows_.discard_unverified();
  for (Monitor& monitor : monitors_) monitor.rows_discarded();
}

void GuardEngine::manage_rows() noexcept {
  if (rows_.advance(plan_.work())) return start_refit();
  if (rows_.waiting()) {
    if (vouched_for()) admit_rows();
    return;
  }
  // The next fit must see what the last redesign of the watermark did.
  if (budget_ && idle_frames_ < tuning::kStepsOnNewDesign) return;
  if (rows_.cut(
          std::max(tuning::kLeastNewRows, tuning::kNewRowShare * rows_.learned().tally().rows))) {
    for (Monitor& monitor : monitors_) monitor.rows_cut();
  } else if (budget_ && sensors_.at_rest() && budget_->probe(watermark_.mix())) {
    idle_frames_ = 0.0;  // a plant at rest gives no rows until the watermark moves it
  }
}

bool GuardEngine::vouched_for() const {
  return all_of_monitors([this](const Monitor& monitor) {
    return monitor.mode() != Mode::testing || monitor.vouches() ||
           (&monitor != &joint() && monitor.gone());
  });
}

void GuardEngine::admit_rows() noexcept {
  if (joint().mode() != Mode::testing) rows_.drop_learned_if_louder();
  const double keep = rows_.admit(memory());
  for (Monitor& monitor : monitors_) monitor.rows_admitted(keep);
}

double GuardEngine::memory() const {
  if (joint().mode() != Mode::testing) return tuning::kCandidateMemory;
  double needed = std::max(tuning::kMemoryPerRegressor * static_cast<double>(shape_.row_length()),
                           budget_ ? budget_->rows_needed() : 0.0);
  for (const Monitor& monitor : monitors_) {
    if (monitor.mode() != Mode::testing) continue;
    const ArxModel& model = monitor.trusted().model();
    const auto weights = static_cast<double>(model.offset.size() * shape_.inputs * model.lags);
    const double share =
        &monitor == &joint() ? tuning::kEstimationShare : tuning::kChannelEstimationShare;
    needed = std::max(needed, weights / (share * model.echo_energy));
  }
  return needed < tuning::kMostMemory ? std::max(needed, tuning::kLeastMemory)
                                      : tuning::kMostMemory;
}

}  // namespace physmark::detail
