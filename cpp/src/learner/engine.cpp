#include "learner/engine.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace physmark::detail {

LearnerEngine::LearnerEngine(const LearnerOptions& options)
    : settings_(options),
      gate_(n_outputs(), std::sqrt(settings_.budget)),
      backlog_(settings_),
      markov_(n_outputs(), n_inputs(), settings_.lags(), backlog_.capacity()),
      noise_(n_outputs()),
      hankel_(order(), markov_.sums().length),
      roots_(order()),
      model_(n_outputs(), n_inputs(), order()),
      design_matrices_(settings_.cost, n_outputs(), order()),
      designer_(n_inputs()),
      likelihood_ratio_(n_outputs(), order()),
      excitation_(settings_.input_cost_floor(), settings_.budget, options.seed),
      forecast_(settings_),
      filter_(n_outputs(), order()),
      reading_(n_outputs(), 1),
      residual_(n_outputs(), 1),
      variance_(exploration_variance(1)) {}

std::span<const double> LearnerEngine::step(std::span<const double> y) noexcept {
  ++steps_;
  variance_ = variance_at(steps_);

  const ReadingGate::Verdict verdict = gate_.judge(y);
  if (verdict == ReadingGate::Verdict::use) {
    take_reading(y);
  } else {
    catch_up();  // a backlog has no gaps
  }
  if (!frozen_) {
    ++fit_age_;
    if (verdict == ReadingGate::Verdict::start_over) start_over();
    if (steps_ % settings_.refit_every == 0) refit();
  }
  if (verdict == ReadingGate::Verdict::use) {
    const double statistic = likelihood_ratio_.evaluate(reading_, residual_);
    if (std::isfinite(statistic)) statistic_ = statistic;
  }

  draw_watermark();
  return {excitation_.watermark().data(), static_cast<std::size_t>(n_inputs())};
}

void LearnerEngine::freeze() noexcept {
  catch_up();
  frozen_ = true;
}

void LearnerEngine::take_reading(std::span<const double> y) noexcept {
  for (Index i = 0; i < n_outputs(); ++i) {
    reading_(i, 0) = y[static_cast<std::size_t>(i)];
    residual_(i, 0) = reading_(i, 0) - filter_.prediction()(i, 0);
  }
  if (frozen_) return;
  backlog_.add(reading_, residual_);
  if (backlog_.full()) catch_up();
}

void LearnerEngine::catch_up() noexcept { backlog_.hand_over(markov_, noise_); }

void LearnerEngine::start_over() noexcept {
  markov_.forget_readings();
  noise_.forget();
  model_.forget();
  filter_.forget();
  fitted_ = false;
  redesign();
}

void LearnerEngine::refit() noexcept {
  catch_up();
  const std::span<const double> polynomial = hankel_.fit(markov_.sums());
  if (roots_.follow(polynomial, model_.poles())) {  // if unstable, keep the last model
    model_.fit(roots_.roots(), markov_);
    fit_age_ = 0;
    // A fit to lags that have no data yet, or to readings of zero, is stable but says nothing.
    fitted_ = fitted_ || (markov_.count() > static_cast<std::uint64_t>(markov_.lags()) &&
                          model_.coefficients().absolute_sum() > 0.0);
  }
  redesign();
}

void LearnerEngine::redesign() noexcept {
  forecast_.clear();
  likelihood_ratio_.set_noise(noise_.covariance());
  design_matrices_.update(model_, likelihood_ratio_.factorized_noise());
  if (designer_.solve(design_matrices_.detection(), design_matrices_.cost(), settings_.budget)) {
    excitation_.aim(designer_.direction());
  }
  likelihood_ratio_.set_response(model_, excitation_.direction());
}

void LearnerEngine::draw_watermark() noexcept {
  if (forecast_.wanted()) forecast();
  excitation_.draw(variance_);
  const Vector& watermark = excitation_.watermark();
  if (!frozen_) {
    markov_.add_watermark(watermark, excitation_.weighted());
    backlog_.note_watermark();
  }
  if (const std::optional<ConstColumns> drive = forecast_.take(watermark)) {
    filter_.advance(model_, *drive);
  } else {
    filter_.advance(model_, watermark);
  }
}

void LearnerEngine::forecast() noexcept {
  std::array<double, DriveForecast::kMostSteps> variances{};
  std::size_t count = variances.size();
  if (!frozen_) {
    count = std::min<std::uint64_t>(count, settings_.refit_every - steps_ % settings_.refit_every);
  }
  for (std::size_t k = 0; k < count; ++k) variances[k] = variance_at(steps_ + k);
  forecast_.make(model_, excitation_, {variances.data(), count});
}

double LearnerEngine::variance_at(std::uint64_t step) const noexcept {
  return frozen_ && fitted_ ? 0.0 : exploration_variance(step);
}

double LearnerEngine::exploration_variance(std::uint64_t steps) const noexcept {
  return settings_.exploration * settings_.budget *
         std::pow(static_cast<double>(steps), -settings_.beta);
}

}  // namespace physmark::detail
