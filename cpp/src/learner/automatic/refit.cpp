#include "learner/automatic/refit.hpp"

#include <algorithm>
#include <cmath>

namespace physmark::detail {
namespace {

// In the last steps of a block, the new model's filter catches up with that block's watermarks,
// this many in a step. Part of the checkpoint format.
constexpr Index kCatchUpRate = 16;

// The pace over that which would just finish the largest refit in time.
constexpr double kPaceMargin = 1.02;

// Most refits are far smaller than the largest. So the work goes at a lower pace for most of the
// time, and only a large refit, whose plant has a long mean step too, has to hurry afterwards.
constexpr double kEasyTime = 0.7;   // share of the steps
constexpr double kEasyPace = 0.65;  // over the mean pace
constexpr double kHurriedPace = (1.0 - kEasyTime * kEasyPace) / (1.0 - kEasyTime);

}  // namespace

// Every stage is built at its largest, so the dry run finds the cost of the largest refit.
Refit::Refit(const LearnerSettings& settings, const Record& record)
    : fourier_(settings.lags + record.block(),
               std::max(settings.lags + record.block(), PoleFit::room_for(settings.lags)),
               std::max(Correlations::kept_numbers(settings), PoleFit::kept_numbers(settings))),
      correlations_(settings),
      readings_(settings.n_outputs),
      inputs_(settings.n_inputs),
      input_inverse_(settings.n_inputs, settings.n_inputs),
      mixtures_(settings),
      poles_(settings),
      coefficients_(settings),
      design_(settings),
      draft_(settings),
      deadline_(record.block() - (record.block() - 1) / kCatchUpRate - 1) {
  draft_.valid = true;
  const double cost = Slices::cost_of([&](Slices& slices) { run(slices, record, draft_); });
  allowance_ = kPaceMargin * cost / static_cast<double>(deadline_);
  slices_ = Slices(allowance_ / 6.0);
  forget();
}

void Refit::forget() noexcept {
  slices_.cancel();
  running_ = false;
  draft_.valid = false;
  correlations_.forget();
  mixtures_.forget();
  poles_.forget();
}

void Refit::start(const PaddedMatrix& input_sums, Index readings, Recorded recorded) noexcept {
  recorded_ = recorded;
  correlations_.start_block(input_sums, readings);
  running_ = true;
  fitting_ = draft_.valid = false;
}

void Refit::ask_for_fit(const NoiseEstimator& noise, bool sets_watermark) noexcept {
  fitting_ = true;
  draft_.noise.covariance.assign(noise.modal());
  readings_.covariance.assign(noise.direct());
  draft_.sets_watermark = sets_watermark;
}

void Refit::advance(const Record& record, const Solution& solution, bool step_is_busy) noexcept {
  if (record.filled() < deadline_) {
    if (running_ && !step_is_busy) {
      const double pace = record.filled() < kEasyTime * deadline_ ? kEasyPace : kHurriedPace;
      running_ = !slices_.advance(pace * allowance_,
                                  [&](Slices& slices) { run(slices, record, solution); });
    }
    return;
  }
  finish(record, solution);  // which has work only if an iteration was far slower than usual
  if (!draft_.valid) return;
  const Index end = record.block() - (record.block() - 1 - record.filled()) * kCatchUpRate;
  for (Index i = std::max(end - kCatchUpRate, Index{0}); i < end; ++i) {
    draft_.model.add_watermark(record.watermark(-1 - i));
  }
}

void Refit::finish(const Record& record, const Solution& solution) noexcept {
  if (running_)
    slices_.advance(Slices::kEndless, [&](Slices& slices) { run(slices, record, solution); });
  running_ = false;
}

void Refit::run(Slices& slices, const Record& record, const Solution& solution) noexcept {
  slices.stage([&] { correlations_.add_block(slices, record, fourier_); });
  slices.when(recorded_ != Recorded::readings, [&] {
    const Solution& predictor = recorded_ == Recorded::residuals_of_draft ? draft_ : solution;
    coefficients_.add_prediction(slices, predictor.model, correlations_);
  });
  slices.when(fitting_, [&] { fit(slices, record); });
}

// Each stage runs only if those before it have left the draft valid.
void Refit::fit(Slices& slices, const Record& record) noexcept {
  const auto stage = [&](const auto& work) { slices.when(draft_.valid, work); };
  slices.once(readings_.cost(), [&] { readings_.factorize(); });
  slices.once(readings_.cost(), [&] { draft_.noise.factorize(); });
  slices.once(2.0 * draft_.watermark.cost(), [&] {
    inputs_.input().assign(correlations_.input_sums());
    draft_.valid = inputs_.factorize() > 0.0 && readings_.whitening.absolute_sum() > 0.0;
    inputs_.invert(input_inverse_);
  });
  stage([&] { mixtures_.update(slices, correlations_, readings_.whitener, inputs_, fourier_); });
  slices.once(0.0, [&] { draft_.valid = draft_.valid && std::isnormal(mixtures_.energy()); });
  stage([&] { poles_.fit(slices, mixtures_, fourier_, draft_.model); });
  slices.once(0.0, [&] { draft_.valid = draft_.valid && draft_.model.order() > 0; });
  stage([&] {
    coefficients_.fit(slices, correlations_, input_inverse_, mixtures_.noise_share(), draft_.model);
  });
  stage([&] {
    design_.design(slices,
                   {correlations_, input_inverse_, readings_.covariance, mixtures_,
                    coefficients_.first_values()},
                   draft_);
  });
  stage([&] { start_filter(slices, record); });
}

void Refit::start_filter(Slices& slices, const Record& record) noexcept {
  OrthonormalModel& model = draft_.model;
  const auto steps = static_cast<Index>(
      std::min(model.reach() + model.dead_time(), static_cast<double>(record.history())));
  slices.once(0.0, [&] { model.clear_states(); });
  slices.items(steps, 3.0 * model.order() * padded(model.n_inputs()) + 40.0,
               [&](Index i) { model.add_watermark(record.watermark(steps - 1 - i)); });
}

}  // namespace physmark::detail
