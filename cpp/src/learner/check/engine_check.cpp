// How a LearnerEngine would do if it were frozen now, judged from its own data.

#include <algorithm>
#include <cmath>

#include "learner/check/model_errors.hpp"
#include "learner/check/problems.hpp"
#include "learner/check/statistic_law.hpp"
#include "learner/check/symmetric.hpp"
#include "learner/engine.hpp"

namespace physmark::detail {
namespace {

Matrix plus_transpose(const Matrix& matrix) { return matrix + matrix.transpose(); }

/// Covariances on the true plant, where 𝒲 is the identity. e = γ − γ̂ is the model's error.
struct FrozenMoments {
  FrozenMoments(const ModelErrors& errors, bool noise_is_direct)
      : predicted(errors.predicted()),
        error(errors.within_lags().square + errors.beyond_lags().square),
        cross(errors.within_lags().cross + errors.beyond_lags().cross),
        residual(Matrix::Identity(predicted.rows(), predicted.rows())) {
    // The direct 𝒲 is of the correlations' residual. That lacks the model's error within the lags,
    // and holds all of the echo beyond them.
    if (noise_is_direct) {
      residual += errors.within_lags().square - errors.predicted_tail() -
                  plus_transpose(errors.beyond_lags().cross);
    }
    // Noise that the model has taken up is an error of the prediction's own shape.
    const double share = std::min(errors.fitted_noise() / predicted.trace(), 1.0);
    error += share * predicted;
    cross -= share * predicted;
  }

  [[nodiscard]] Matrix echo() const { return predicted + plus_transpose(cross) + error; }
  [[nodiscard]] Matrix readings() const { return predicted + plus_transpose(cross) + residual; }

  Matrix predicted;  // of γ̂
  Matrix error;      // of e
  Matrix cross;      // of e with γ̂
  Matrix residual;   // of y − γ̂
};

/// The threshold of a test whose model is right, with noise of unit covariance. The echo is the one
/// that the test assumes, unless the learner explores.
double exact_threshold(const Matrix& assumed, const Matrix& echo) {
  const Matrix readings = echo + Matrix::Identity(echo.rows(), echo.rows());
  return StatisticLaw(assumed, readings, echo, echo).threshold(kCheckedRate);
}

/// The share of replayed readings that pass a level. They are independent of the prediction.
double detection_rate(const Matrix& readings, const Matrix& predicted, double level) {
  return StatisticLaw(predicted, readings, predicted, 0.0 * predicted).tail(level);
}

/// The detection rate of a test that knew the echo, with a watermark scaled to meet its budget.
double known_detection_rate(const FrozenMoments& moments, double spend_ratio) {
  // Whitened by the true noise, which is the residual less the model's error.
  constexpr double kLeastNoise = 0.1;  // of 𝒲; below this the difference is mostly sampling error
  const Matrix whitening = Spectrum(moments.residual - moments.error).mapped([&](double variance) {
    return 1.0 / std::sqrt(std::max(variance, kLeastNoise));
  });
  const Matrix echo =
      Spectrum(times(whitening, times(moments.echo(), whitening))).mapped([&](double ratio) {
        return std::max(ratio, 0.0) / spend_ratio;
      });
  const Matrix readings = echo + Matrix::Identity(echo.rows(), echo.rows());
  return detection_rate(readings, echo, exact_threshold(echo, echo));
}

/// The steps for which successive values of g stay alike: the mean age of the echo's energy.
double echo_duration(const ModalModel& model, const Vector& direction) {
  double energy = 0.0;
  double aged_energy = 0.0;
  for (Index i = 0; i < model.order(); ++i) {
    const double lifetime = 1.0 / (1.0 - std::norm(model.poles()[i]));
    for (Index output = 0; output < model.coefficients().rows(); ++output) {
      std::complex<double> drive;
      for (Index a = 0; a < direction.size(); ++a)
        drive += model.residue(i, output, a) * direction[a];
      energy += std::norm(drive) * lifetime;
      aged_energy += std::norm(drive) * lifetime * lifetime;
    }
  }
  return energy > 0.0 ? aged_energy / energy : 1.0;
}

/// How often the statistic has passed a level, given the steps for which its values stay alike.
struct ObservedRate {
  ObservedRate(const StatisticTally& tally, double level, double duration)
      : rate(tally.share_above(level)),
        least(rate - kDeviations * std::sqrt(kCheckedRate * duration / tally.total())) {}

  bool operator<(const ObservedRate& other) const { return least < other.least; }

  static constexpr double kDeviations = 3.0;

  double rate;
  double least;  // less its sampling error; −∞ for an empty tally
};

/// The readings' mean over their spread, given its share of their mean square, which holds both.
double offset_of(double share) {
  constexpr double kLargestShare = 1.0 - 1e-4;
  share = std::clamp(share, 0.0, kLargestShare);
  return std::sqrt(share / (1.0 - share));
}

/// The share that the mean of readings without an offset may reach by chance, given the number of
/// independent ones. An offset itself makes a model slow, so chance may explain only so much.
double chance_share(Index n_outputs, double independent_readings) {
  constexpr double kMostChanceShare = 0.4;
  return std::min(10.0 * static_cast<double>(n_outputs) / independent_readings, kMostChanceShare);
}

}  // namespace

LearnerReport LearnerEngine::check() const {
  LearnerReport report;
  const std::uint64_t learned = with_horizon(*this, [](auto& horizon) { return horizon.count(); });
  RunFacts run{frozen_ ? learned : steps_, fit_age()};
  const Whitener& noise = likelihood_ratio_.factorized_noise();
  const Vector& direction = excitation_.direction();
  const double duration = echo_duration(model_, direction);
  if (probe_.has_data()) {
    const double share = noise.squared_norm(PaddedMatrix(probe_.mean_reading()).column(0));
    const auto readings = static_cast<double>(std::min(learned, settings_.memory));
    report.offset = offset_of(share);
    run.least_offset = offset_of(share - chance_share(n_outputs(), readings / duration));
  }
  if (fitted_) {
    const double exploration = settings_.exploration_variance(std::max(learned, std::uint64_t{1}));
    const ModelErrors errors(model_, direction, exploration, noise, current_markov(), probe_);
    const FrozenMoments moments(errors, !settings_.long_horizon && current_noise().takes_direct());

    const double energy = moments.predicted.trace() + errors.within_lags().square.trace() +
                          errors.beyond_lags().square.trace();
    // The model carries its relative error within the lags on to all that it predicts beyond them.
    const double fitted_energy = moments.predicted.trace() - errors.predicted_tail().trace();
    report.noise_share =
        errors.fitted_noise() < fitted_energy ? errors.fitted_noise() / fitted_energy : 1.0;
    report.misfit_share = errors.within_lags().square.trace() / energy;
    report.tail_share = errors.beyond_lags().square.trace() / energy;
    report.change_share = errors.change() / energy;

    // 𝒲·T undoes the whitening T.
    const Matrix colouring = times(likelihood_ratio_.noise().matrix(), noise.factor().matrix());
    const Matrix unforeseen =
        outer(times(colouring, moments.echo() - moments.predicted), colouring);
    const Matrix output_cost = settings_.cost.topLeftCorner(n_outputs(), n_outputs());
    report.spend_ratio = 1.0 + times(output_cost, unforeseen).trace() / settings_.budget;

    const double level = exact_threshold(moments.predicted, moments.predicted);
    const Matrix readings = moments.readings();
    report.false_alarm_rate = StatisticLaw(moments.predicted, readings, moments.predicted,
                                           moments.predicted + moments.cross)
                                  .tail(level);
    const double lead =
        detection_rate(readings, moments.predicted, level) - report.false_alarm_rate;
    const double known_lead = known_detection_rate(moments, report.spend_ratio) - kCheckedRate;
    report.detection_ratio = lead > 0.0 && known_lead > 0.0 ? lead / known_lead : 0.0;

    const double exploring_level =
        exact_threshold(moments.predicted, errors.predicted_while_exploring());
    const ObservedRate observed = std::max(ObservedRate(learning_tally_, exploring_level, duration),
                                           ObservedRate(frozen_tally_, level, duration));
    report.observed_rate = observed.rate;
    run.least_observed_rate = observed.least;
  }
  report.problems = find_problems(report, run, settings_);
  return report;
}

}  // namespace physmark::detail
