// Starts a guard from a model that the user gave. None of this runs in a step.
#include <algorithm>

#include "guard/averages.hpp"
#include "guard/engine.hpp"
#include "guard/identification/gram.hpp"

namespace physmark::detail {
namespace {

/// The rows that a given model is fitted from. Derived: enough for every useful lag to be kept.
constexpr double kExactRows = 1e8;
/// A given model stands for the rows whose estimation error is this share of the echo. Fitted on
/// models that leave out a controller.
constexpr double kModelEstimationShare = 0.05;
/// If the watermark is redesigned, it stands for at least this share of the memory. Fitted on the
/// same.
constexpr double kModelMemoryShare = 0.5;
/// The least signal-to-noise ratio at which a channel is expected to be watched. Derived: it
/// could prove that in 5,000 frames.
constexpr double kLeastGivenEcho = 0.01;

/// Returns whether there is a result.
template <class Fit>
bool fit_at_once(Fit& fit, const Refitter::Inputs& in, Index argument) {
  const FitData data{in.rows.learned(), in.frame.sensors, in.dead_times, in.rows.workspace()};
  Slices().advance(Slices::kEndless, [&](Slices& slices) { fit.run(slices, data, argument); });
  return fit.result().exists();
}

}  // namespace

Matrix GuardEngine::design_for(const Matrix& row_covariance, const Matrix& cost_matrix) {
  rows_.assume(row_covariance, kExactRows);
  ArxFit fit(shape_);
  if (fit_at_once(fit, refit_inputs(), shape_.lags)) policy_.design_for(fit, cost_matrix);
  return policy_.covariance();
}

std::vector<double> GuardEngine::start_from(const Matrix& row_covariance) {
  std::vector<double> delays(static_cast<std::size_t>(shape_.outputs), kInfinity);
  rows_.assume(row_covariance, kExactRows);
  ArxFit fit(shape_);
  const bool fitted = fit_at_once(fit, refit_inputs(), shape_.lags);
  const double energy = fit.result().echo_energy;
  if (!fitted || !(energy > 0.0)) {
    rows_.assume(row_covariance, 0.0);  // by this model the watermark does nothing: learn instead
    return delays;
  }
  WatermarkSpectrum spectrum(shape_);
  policy_.describe(rows_.learned(), true, spectrum);
  EqualizerDesign design(shape_);
  const auto offer = [&](std::optional<Index> channel, ArxModel& model) {
    model.rows = 0.0;
    design.complete(model, spectrum);
    monitors_.take({channel, model, design.result()});
  };
  const double overlap = fit.echo_overlap(spectrum.covariance);
  offer(std::nullopt, fit.result());
  const double joint_delay = monitors_.start_from_model(std::nullopt, overlap);
  if (!monitors_.has_channels()) delays[0] = joint_delay;
  ChannelFit channel_fit(shape_);
  design = EqualizerDesign(shape_.one_channel());
  for (Index i = 0; i < shape_.outputs && monitors_.has_channels(); ++i) {
    if (!fit_at_once(channel_fit, refit_inputs(), i)) continue;
    const bool clear = channel_fit.result().echo_energy >= kLeastGivenEcho;
    offer(i, channel_fit.result());
    if (clear) delays[static_cast<std::size_t>(i)] = monitors_.start_from_model(i, 1.0);
  }

  const double memory = rows_.memory(policy_.rows_needed());
  const auto weights = static_cast<double>(shape_.outputs * shape_.inputs * shape_.lags);
  const double rows =
      std::max({kWellFittedRowsPerRegressor * static_cast<double>(shape_.row_length()),
                weights / (kModelEstimationShare * energy),
                policy_.redesigns() ? kModelMemoryShare * memory : 0.0});
  rows_.assume(row_covariance, std::min(rows, memory));
  for (double& delay : delays) delay = clock_.steps_to_verdict(delay);
  return delays;
}

}  // namespace physmark::detail
