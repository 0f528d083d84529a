#include "learner/paper_engine.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

namespace physmark::detail {

namespace {

std::variant<ShortHorizon, LongHorizon> horizon_for(const LearnerSettings& settings) {
  if (settings.long_horizon) return LongHorizon(settings);
  return ShortHorizon(settings);
}

std::optional<OperatingPoint> operating_point_for(const LearnerSettings& settings) {
  if (!settings.center) return std::nullopt;
  return OperatingPoint(settings.n_outputs, settings.memory);
}

}  // namespace

PaperEngine::PaperEngine(LearnerSettings settings, std::optional<std::uint64_t> seed)
    : settings_(std::move(settings)),
      operating_point_(operating_point_for(settings_)),
      gate_(n_outputs(), std::sqrt(settings_.budget)),
      horizon_(horizon_for(settings_)),
      model_(n_outputs(), n_inputs(), order()),
      design_matrices_(settings_.cost, n_outputs(), order()),
      designer_(n_inputs()),
      likelihood_ratio_(n_outputs(), order()),
      excitation_(settings_.input_cost_floor(), settings_.budget, seed),
      forecast_(settings_),
      filter_(n_outputs(), order()),
      probe_(settings_),
      learning_tally_(settings_.memory),
      frozen_tally_(settings_.memory),
      reading_(n_outputs(), 1),
      residual_(n_outputs(), 1),
      variance_(settings_.exploration_variance(1)) {}

std::span<const double> PaperEngine::step(std::span<const double> y) noexcept {
  ++steps_;
  const ReadingGate::Verdict verdict = screen(y);
  if (!frozen_) {
    learn(verdict);
    if (settings_.refit_every == 1 || steps_ % settings_.refit_every == 0) refit();
  }
  if (verdict == ReadingGate::Verdict::use) test();

  variance_ = variance_at(steps_);  // here the power is taken while the test waits for its factors
  draw_watermark();
  return {excitation_.watermark().data(), static_cast<std::size_t>(n_inputs())};
}

void PaperEngine::freeze() noexcept {
  with_horizon(*this, [](auto& horizon) { horizon.catch_up(); });
  frozen_ = true;
}

/// Sets the reading and its residual, if the verdict is to use them.
ReadingGate::Verdict PaperEngine::screen(std::span<const double> y) noexcept {
  if (operating_point_) {
    if (!operating_point_->known()) {
      if (!operating_point_->collect(y)) gate_.note_skipped();
      return ReadingGate::Verdict::skip;
    }
    y = operating_point_->deviation(y);
  }
  const ReadingGate::Verdict verdict = gate_.judge(y);
  if (verdict != ReadingGate::Verdict::use) return verdict;
  for (Index i = 0; i < n_outputs(); ++i) {
    reading_(i, 0) = y[static_cast<std::size_t>(i)];
    residual_(i, 0) = reading_(i, 0) - filter_.prediction()(i, 0);
  }
  return verdict;
}

void PaperEngine::learn(ReadingGate::Verdict verdict) noexcept {
  ++fit_age_;
  if (verdict == ReadingGate::Verdict::use) {
    with_horizon(*this, [&](auto& horizon) { horizon.add_reading(reading_, residual_); });
    probe_.add_reading(reading_);
    if (operating_point_ && operating_point_->learn()) start_over();
    return;
  }
  with_horizon(*this, [](auto& horizon) { horizon.skip_reading(); });
  if (verdict == ReadingGate::Verdict::start_over) {
    if (operating_point_) operating_point_->forget();
    start_over();
  }
}

void PaperEngine::start_over() noexcept {
  with_horizon(*this, [](auto& horizon) { horizon.forget(); });
  model_.forget();
  filter_.forget();
  probe_.forget();
  learning_tally_.forget();
  fitted_ = false;
  redesign();
}

void PaperEngine::refit() noexcept {
  with_horizon(*this, [&](auto& horizon) {
    if (!horizon.refit(model_, filter_)) return;  // the last model is kept
    fit_age_ = 0;
    // A fit to lags that have no data yet, or to readings of zero, is stable but says nothing.
    fitted_ = fitted_ || (horizon.count() > static_cast<std::uint64_t>(settings_.lags) &&
                          model_.coefficients().absolute_sum() > 0.0);
  });
  redesign();
}

void PaperEngine::redesign() noexcept {
  forecast_.clear();
  with_horizon(*this,
               [&](auto& horizon) { likelihood_ratio_.set_noise(horizon.noise().covariance()); });
  design_matrices_.update(model_, likelihood_ratio_.factorized_noise());
  if (designer_.solve(design_matrices_.detection(), design_matrices_.cost(), settings_.budget)) {
    excitation_.aim(designer_.direction());
  }
  likelihood_ratio_.set_response(model_, excitation_.direction());
}

void PaperEngine::test() noexcept {
  const double statistic = likelihood_ratio_.evaluate(reading_, residual_);
  if (!std::isfinite(statistic)) return;
  statistic_ = statistic;
  (frozen_ ? frozen_tally_ : learning_tally_).add(statistic);
}

void PaperEngine::draw_watermark() noexcept {
  if (forecast_.wanted()) forecast();
  excitation_.draw(variance_);
  const Vector& watermark = excitation_.watermark();
  if (!frozen_) {
    with_horizon(*this, [&](auto& horizon) { horizon.add_watermark(excitation_); });
    probe_.add_watermark(excitation_.direction().data(), excitation_.weighted().data());
  }
  if (const std::optional<ConstColumns> drive = forecast_.take(watermark)) {
    filter_.advance(model_, *drive);
  } else {
    filter_.advance(model_, watermark);
  }
}

void PaperEngine::forecast() noexcept {
  std::array<double, DriveForecast::kMostSteps> variances{};
  std::size_t count = variances.size();
  if (!frozen_) {
    count = std::min<std::uint64_t>(count, settings_.refit_every - steps_ % settings_.refit_every);
  }
  for (std::size_t k = 0; k < count; ++k) variances[k] = variance_at(steps_ + k);
  forecast_.make(model_, excitation_, {variances.data(), count});
}

double PaperEngine::variance_at(std::uint64_t step) const noexcept {
  return frozen_ && fitted_ ? 0.0 : settings_.exploration_variance(step);
}

}  // namespace physmark::detail
