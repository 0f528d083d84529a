#include <algorithm>

#include "guard/engine.hpp"

namespace physmark::detail {

void GuardEngine::refit() noexcept {
  switch (stage_) {
    case Stage::rows:
      break;
    case Stage::joint_fit: {
      const bool fitted =
          fit_.advance(channel_lost_ ? rows_.verified() : rows_.learned(), plan_.work());
      if (!fit_.running()) end_joint_fit(fitted);
      break;
    }
    case Stage::redesign:
      redesign();
      break;
    case Stage::joint_equalizer:
      if (joint_equalizer_.advance(fit_.result(), spectrum_, plan_.work())) offer_joint_model();
      break;
    case Stage::channel_fit:
      fit_channels();
      break;
    case Stage::channel_equalizer:
      if (channel_equalizer_.advance(channel_fit_.result(), spectrum_, plan_.work())) {
        offer_channel_model();
      }
      break;
  }
}

void GuardEngine::describe_watermark(const Gram& rows) noexcept {
  rows.watermark_covariance(spectrum_.covariance);
  spectrum_.shares_signs = budget_.has_value();
  spectrum_.colour = watermark_.mix().colour;
  if (!own_watermark_) spectrum_.colour = Vector::Unit(shape_.lags, 0);
}

void GuardEngine::start_refit() noexcept {
  // Provisional rows may hold a false sensor, which a trusted joint model must not learn from.
  if (rows_.provisional() && joint().mode() == Mode::testing) return start_channel_fits();
  fit_.start(rows_.learned(), sensors_, dead_times_, shape_.lags);
  stage_ = Stage::joint_fit;
}

void GuardEngine::start_refit_without_lost() noexcept {
  const Tracker& tracker = joint().mode() == Mode::learning ? joint().learner() : joint().trusted();
  fit_.start(rows_.verified(), sensors_, dead_times_, tracker.model().lags);
  stage_ = Stage::joint_fit;
}

void GuardEngine::cancel_refit() noexcept {
  stage_ = Stage::rows;
  if (budget_) budget_->cancel();
}

void GuardEngine::end_joint_fit(bool fitted) noexcept {
  if (fitted && channel_lost_) return start_joint_equalizer();
  channel_lost_ = false;
  if (!fitted || !joint().accepts(fit_.result())) return start_channel_fits();
  if (!budget_) return start_joint_equalizer();

  // The watermark's cost on a channel that has died is unseen, but still paid.
  bool sees_all = true;
  for (Index i = 0; i < shape_.outputs; ++i) {
    sees_all &= fit_.result().uses(i) || !sensors_.filter(i).has_moved();
  }
  auto freedom = BudgetKeeper::Freedom::shrink;
  if (joint().mode() == Mode::learning) freedom = BudgetKeeper::Freedom::full;
  if (joint().mode() == Mode::testing && sees_all && needs_.relearning == 0) {
    const auto covered = [](const Monitor& monitor) { return monitor.mode() != Mode::learning; };
    freedom = std::any_of(monitors_.begin() + 1, monitors_.end(), covered)
                  ? BudgetKeeper::Freedom::gradual
                  : BudgetKeeper::Freedom::careful;
  }
  budget_->start(fit_.result(), rows_.learned(), freedom, dead_times_.most_paths(),
                 watermark_.mix());
  stage_ = Stage::redesign;
}

void GuardEngine::redesign() noexcept {
  idle_frames_ = 0.0;
  if (joint().mode() == Mode::testing) budget_->take_care();
  const bool turned =
      budget_->running() && budget_->advance(fit_, rows_.learned(), watermark_.mix(), plan_.work());
  // The model knows less of a direction that the watermark has only now turned to.
  if (turned && joint().mode() == Mode::testing) fit_.result().doubt(budget_->shrinkage());
  if (!budget_->running()) start_joint_equalizer();
}

void GuardEngine::start_joint_equalizer() noexcept {
  describe_watermark(channel_lost_ ? rows_.verified() : rows_.learned());
  joint_equalizer_.start(fit_.result(), spectrum_);
  stage_ = Stage::joint_equalizer;
}

void GuardEngine::offer_joint_model() noexcept {
  const bool to_trusted = channel_lost_ && joint().mode() != Mode::learning;
  Tracker& tracker = to_trusted ? joint().trusted() : joint().learner();
  if (!tracker.takes_model() && (to_trusted || tracker.takes_model_soon())) return;
  if (tracker.takes_model()) tracker.offer(fit_.result(), joint_equalizer_.result());
  channel_lost_ = false;
  start_channel_fits();
}

void GuardEngine::start_channel_fits() noexcept {
  stage_ = Stage::rows;
  if (channel_monitors().empty() || joint().mode() == Mode::learning) return;
  describe_watermark(rows_.learned());
  channel_fit_.start(rows_.learned());
  stage_ = Stage::channel_fit;
}

void GuardEngine::fit_channels() noexcept {
  if (channel_fit_.advance(rows_.learned(), sensors_, dead_times_, plan_.work()) &&
      fitted_channel().accepts(channel_fit_.result())) {
    channel_equalizer_.start(channel_fit_.result(), spectrum_);
    stage_ = Stage::channel_equalizer;
  } else if (!channel_fit_.running()) {
    stage_ = Stage::rows;
  }
}

void GuardEngine::offer_channel_model() noexcept {
  Tracker& tracker = fitted_channel().learner();
  if (!tracker.takes_model() && tracker.takes_model_soon()) return;
  if (tracker.takes_model()) tracker.offer(channel_fit_.result(), channel_equalizer_.result());
  stage_ = Stage::channel_fit;
}

}  // namespace physmark::detail
