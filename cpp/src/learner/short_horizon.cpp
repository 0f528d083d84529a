#include "learner/short_horizon.hpp"

#include <algorithm>

namespace physmark::detail {

ShortHorizon::ShortHorizon(const LearnerSettings& settings)
    : fading_rate_(settings.fading_rate()),
      backlog_(settings),
      markov_(settings.n_outputs, settings.n_inputs, settings.lags, backlog_.capacity()),
      noise_(settings.n_outputs, settings.memory),
      hankel_(settings.order, markov_.sums().length),
      roots_(settings.order) {}

void ShortHorizon::forget() noexcept {
  catch_up();
  markov_.forget_readings();
  noise_.forget();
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

// The error is the mean of U⁻¹ over the readings, of which only the bound 1/ε is at hand. Fading
// weights average twice as many readings as their sum, once they have settled.
MarkovEstimate ShortHorizon::current_markov(const LearnerSettings& settings) const {
  return with_current_estimators([&](const MarkovEstimator& markov, const NoiseEstimator&) {
    const std::uint64_t count = std::max(markov.count(), std::uint64_t{1});
    const double readings = std::min(static_cast<double>(count), 2.0 / markov.weight());
    const Index n_inputs = settings.n_inputs;
    return MarkovEstimate{markov.parameters(),
                          Matrix::Identity(n_inputs, n_inputs) /
                              (readings * settings.exploration_variance(count))};
  });
}

}  // namespace physmark::detail
