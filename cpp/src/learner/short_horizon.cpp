#include "learner/short_horizon.hpp"

#include <algorithm>
#include <cmath>

namespace physmark::detail {

ShortHorizon::ShortHorizon(const LearnerSettings& settings)
    : fading_rate_(settings.fading_rate()),
      backlog_(settings),
      markov_(settings.n_outputs, settings.n_inputs, settings.lags, backlog_.capacity()),
      noise_(settings.n_outputs, settings.memory),
      hankel_(settings.order, markov_.sums().length),
      roots_(settings.order),
      precision_sums_(Matrix::Zero(settings.n_inputs, settings.n_inputs)) {}

void ShortHorizon::forget() noexcept {
  catch_up();
  markov_.forget_readings();
  noise_.forget();
}

void ShortHorizon::sample_precision(const Vector& weighted) noexcept {
  const double kept = fading_rate_ > 0.0 ? std::exp(-fading_rate_ * kSamplePeriod) : 1.0;
  for (Index j = 0; j < weighted.size(); ++j) {
    precision_sums_.col(j) = kept * precision_sums_.col(j) + weighted[j] * weighted;
  }
  samples_ = kept * samples_ + 1.0;
  until_sample_ = kSamplePeriod;
}

// Each root keeps its index, and with it its filter's state.
bool ShortHorizon::refit(ModalModel& model, ResponseFilter& /*filter*/) noexcept {
  catch_up();
  if (!roots_.follow(hankel_.fit(markov_.sums()), model.poles())) return false;
  model.fit(roots_.roots(), markov_);
  return true;
}

NoiseEstimator ShortHorizon::current_noise() const {
  return with_current_estimators(
      [](const MarkovEstimator&, const NoiseEstimator& noise) { return noise; });
}

// Weights that fade average twice as many readings as their sum, once they have settled. A learner
// from an old checkpoint has no samples of U⁻¹ at first, and takes its bound 1/ε.
MarkovEstimate ShortHorizon::current_markov(const LearnerSettings& settings) const {
  return with_current_estimators([&](const MarkovEstimator& markov, const NoiseEstimator&) {
    const std::uint64_t count = std::max(markov.count(), std::uint64_t{1});
    Matrix error = Matrix::Zero(settings.n_inputs, settings.n_inputs);
    error.diagonal().setConstant(1.0 / settings.exploration_variance(count));
    if (samples_ > 0.0) error = precision_sums_ / samples_;
    error /= std::min(static_cast<double>(count), 2.0 / markov.weight());
    return MarkovEstimate{markov.parameters(), error};
  });
}

}  // namespace physmark::detail
