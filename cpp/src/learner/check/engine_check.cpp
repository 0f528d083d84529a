// How a learner would do if it were frozen now, judged from its own data.

#include <algorithm>
#include <cmath>

#include "learner/automatic/automatic_engine.hpp"
#include "learner/check/model_errors.hpp"
#include "learner/check/problems.hpp"
#include "learner/check/statistic_law.hpp"
#include "learner/check/symmetric.hpp"
#include "learner/paper_engine.hpp"

namespace physmark::detail {
namespace {

// The least share of 𝒲 that is taken to be true noise. Less would be mostly sampling error.
constexpr double kLeastNoise = 0.1;

Matrix plus_transpose(const Matrix& matrix) { return matrix + matrix.transpose(); }

/// Covariances on the true plant, where 𝒲 is the identity. e = γ − γ̂ is the model's error.
struct FrozenMoments {
  FrozenMoments(const ModelErrors& errors, bool noise_is_direct, double absent_share)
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
    // 𝒲 holds what the model misses of z only as far as z was in the watermark.
    residual += absent_share * error;
    // Noise that the model has taken up is an error of the prediction's own shape.
    const double share = std::min(errors.fitted_noise() / predicted.trace(), 1.0);
    error += share * predicted;
    cross -= share * predicted;

    // 𝒲 also holds what was missed of the exploration's echo, which freezing takes away. The model
    // is taken to err on that echo as it does on the echo of z.
    const double exploration = errors.predicted_while_exploring().trace() / predicted.trace() - 1.0;
    if (!(exploration > 0.0) || !std::isfinite(exploration)) return;
    const Matrix missed = noise_is_direct ? share * predicted + errors.predicted_tail() +
                                                plus_transpose(errors.beyond_lags().cross) +
                                                errors.beyond_lags().square
                                          : error;
    residual -= Spectrum(missed).mapped(
        [&](double part) { return std::clamp(exploration * part, 0.0, 1.0 - kLeastNoise); });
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

  [[nodiscard]] double most() const { return 2.0 * rate - least; }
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

/// What the check reads, in the same form for both methods.
struct Findings {
  const LearnerSettings& settings;
  const EchoProbe& probe;
  const StatisticTally& learning_tally;
  const StatisticTally& frozen_tally;
  std::uint64_t readings;  // learned from
  const ModalModel& model;
  Index dead_time = 0;  // before that model
  const Vector& direction;
  DesignEstimates design;
  const Whitener& noise;
  Matrix explored;            // the model's echo of the watermark that it learns with
  double exploration = 0.0;   // the paper's ε
  double absent_share = 0.0;  // of zzᵀ, which the watermark gains on freezing
  bool noise_is_direct;
};

/// Call after `measure_fit`, if there is a fit.
void measure_offset(const Findings& found, LearnerReport& report, RunFacts& run) {
  if (!found.probe.has_data()) return;
  const double share = found.noise.squared_norm(PaddedMatrix(found.probe.mean_reading()).column(0));
  const auto readings = static_cast<double>(std::min(found.readings, found.settings.memory));
  const double independent = readings / echo_duration(found.model, found.direction);
  report.offset = offset_of(share);
  double chance = chance_share(found.settings.n_outputs, independent);
  // The echo has a mean by chance too, and may be far larger than the noise. But an offset spoils
  // the fit, so only a fit that matches the correlations can tell how large the echo is.
  constexpr double kSureFactor = 6.0;  // which makes it three standard errors of a lag's mean
  constexpr double kPoorFitShare = 0.1;
  if (report.noise_share + report.tail_share < kPoorFitShare) {
    const Matrix whitening = found.noise.factor().matrix().transpose();
    const double echo = outer(times(whitening, found.explored), whitening).trace();
    chance *= kSureFactor * (1.0 + echo / static_cast<double>(found.settings.n_outputs));
  }
  run.least_offset = offset_of(share - chance);
}

/// The cost of the watermark z on the model: its whole budget, less any margin of the design.
double modelled_cost(const Findings& found) {
  const ModalModel& model = found.model;
  const Index n_outputs = found.settings.n_outputs;
  const Index n_inputs = found.settings.n_inputs;
  Matrix first = Matrix::Zero(n_outputs, 1);  // H_0 z
  for (Index col = 0; found.dead_time == 0 && col < model.coefficients().cols(); ++col) {
    first += model.first_modes().data[col % model.order()] * found.direction[col / model.order()] *
             model.coefficients().matrix().col(col);
  }
  Matrix moments(n_outputs + n_inputs, n_outputs + n_inputs);  // of [y; φ]
  moments.topLeftCorner(n_outputs, n_outputs) = found.design.response.matrix();
  moments.topRightCorner(n_outputs, n_inputs) = outer(first, found.direction);
  moments.bottomLeftCorner(n_inputs, n_outputs) = outer(found.direction, first);
  moments.bottomRightCorner(n_inputs, n_inputs) = outer(found.direction, found.direction);
  return moments.cwiseProduct(found.settings.cost).sum();
}

void measure_fit(const Findings& found, const MarkovEstimate& markov, LearnerReport& report,
                 RunFacts& run) {
  const LearnerSettings& settings = found.settings;
  const ModelErrors errors(found.model, found.dead_time, found.direction, found.explored,
                           found.noise, markov, found.probe);
  const FrozenMoments moments(errors, found.noise_is_direct, found.absent_share);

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
  const Matrix colouring = times(found.design.noise.matrix(), found.noise.factor().matrix());
  const Matrix unforeseen = outer(times(colouring, moments.echo() - moments.predicted), colouring);
  const Matrix output_cost = settings.cost.topLeftCorner(settings.n_outputs, settings.n_outputs);
  report.spend_ratio =
      (modelled_cost(found) + times(output_cost, unforeseen).trace()) / settings.budget;

  // The cost may lie in other outputs than the detection does, and so be far less certain. A mode's
  // two coefficients each take up the noise of twice its duration.
  const double duration = echo_duration(found.model, found.direction);
  const double readings_cost =
      output_cost.cwiseProduct(found.design.noise.matrix() + found.explored).sum();
  const Matrix input_cost = settings.cost.bottomRightCorner(settings.n_inputs, settings.n_inputs);
  run.input_spend =
      found.direction.dot(times(input_cost, found.direction).col(0)) / settings.budget;
  const double cost_noise = 4.0 * duration * readings_cost * markov.error_along(found.direction);
  report.noise_share = std::max(report.noise_share, std::min(cost_noise / settings.budget, 1.0));
  if (settings.paper)
    run.doubtful_echo = errors.doubtful_echo(found.model, markov, found.exploration);

  const double level = exact_threshold(moments.predicted, moments.predicted);
  const Matrix readings = moments.readings();
  report.false_alarm_rate = StatisticLaw(moments.predicted, readings, moments.predicted,
                                         moments.predicted + moments.cross)
                                .tail(level);
  const double lead = detection_rate(readings, moments.predicted, level) - report.false_alarm_rate;
  const double known_lead = known_detection_rate(moments, report.spend_ratio) - kCheckedRate;
  run.lead = lead;
  report.detection_ratio = lead > 0.0 && known_lead > 0.0 ? lead / known_lead : 0.0;

  const Matrix& explored = errors.predicted_while_exploring();
  run.exploration_echo = Spectrum(explored - moments.predicted).values.maxCoeff();
  const double exploring_level =
      exact_threshold(settings.paper ? moments.predicted : explored, explored);
  const ObservedRate observed =
      std::max(ObservedRate(found.learning_tally, exploring_level, duration),
               ObservedRate(found.frozen_tally, level, duration));
  report.observed_rate = observed.rate;
  constexpr double kLeastExpectedPasses = 20.0;
  constexpr double kSeldomRate = 0.3 * kCheckedRate;
  run.seldom_passed = kCheckedRate * found.learning_tally.total() > kLeastExpectedPasses &&
                      observed.rate < kSeldomRate;
  run.least_observed_rate = observed.least;
  run.most_frozen_rate = ObservedRate(found.frozen_tally, level, duration).most();
}

/// The same model by its poles and residues.
ModalModel modal_form(const OrthonormalModel& model) {
  const Index order = model.order();
  const Index n_inputs = model.n_inputs();
  const Eigen::MatrixXcd residues = model.residues();
  Poles poles(order);
  PaddedMatrix coefficients(residues.rows(), residues.cols());
  for (Index i = 0; i < order; ++i) {
    poles.set(i, model.pole(i));
    const double side = model.pole(i).imag();
    for (Index input = 0; input < n_inputs; ++input) {
      for (Index row = 0; row < residues.rows(); ++row) {
        const std::complex<double> residue = residues(row, i * n_inputs + input);
        coefficients(row, input * order + i) =
            side < 0.0 ? -2.0 * residue.imag() : (side > 0.0 ? 2.0 : 1.0) * residue.real();
      }
    }
  }
  poles.pair_conjugates();
  ModalModel modal(residues.rows(), n_inputs, order);
  modal.assign(poles, coefficients);
  return modal;
}

}  // namespace

LearnerReport PaperEngine::check() const {
  const std::uint64_t learned = with_horizon(*this, [](auto& horizon) { return horizon.count(); });
  const double exploration = settings_.exploration_variance(std::max(learned, std::uint64_t{1}));
  Matrix explored = likelihood_ratio_.response().matrix();
  for (Index input = 0; input < n_inputs(); ++input) {
    const Matrix terms = times(model_.coefficients().matrix().middleCols(input * order(), order()),
                               model_.expansion().matrix());
    explored += exploration * outer(terms, terms);
  }
  const Findings found{
      .settings = settings_,
      .probe = probe_,
      .learning_tally = learning_tally_,
      .frozen_tally = frozen_tally_,
      .readings = learned,
      .model = model_,
      .direction = excitation_.direction(),
      .design = design(),
      .noise = likelihood_ratio_.factorized_noise(),
      .explored = explored,
      .exploration = exploration,
      .noise_is_direct = !settings_.long_horizon && current_noise().takes_direct()};
  LearnerReport report;
  RunFacts run{
      .steps = frozen_ ? learned : steps_, .fit_age = progress().fit_age, .order = order()};
  if (fitted_) measure_fit(found, markov(), report, run);
  measure_offset(found, report, run);
  report.problems = find_problems(report, run, settings_);
  return report;
}

LearnerReport AutomaticEngine::check() const {
  LearnerReport report;
  RunFacts run{.steps = readings_,
               .fit_age = progress().fit_age,
               .order = progress().order,
               .starting = !solution_.valid || !solution_.sets_watermark};
  if (solution_.valid) {
    const ModalModel model = modal_form(solution_.model);
    const Vector direction = solution_.direction.matrix();
    const double relative_size =
        solution_.watermark.whitener.squared_norm(solution_.direction.column(0));
    const Findings found{.settings = settings_,
                         .probe = probe_,
                         .learning_tally = learning_tally_,
                         .frozen_tally = frozen_tally_,
                         .readings = readings_,
                         .model = model,
                         .dead_time = solution_.model.dead_time(),
                         .direction = direction,
                         .design = design(),
                         .noise = solution_.noise.whitener,
                         .explored = solution_.learning.response.matrix(),
                         .absent_share = std::max(1.0 - 1.0 / relative_size, 0.0),
                         .noise_is_direct = false};
    measure_fit(found, markov(), report, run);
    // A chosen order fits the noise's own modes too, which the check would take for echo. The
    // refit's figure counts all the noise within the horizon.
    report.noise_share = std::max(report.noise_share, solution_.frozen_noise);
    measure_offset(found, report, run);
  }
  report.problems = find_problems(report, run, settings_);
  return report;
}

}  // namespace physmark::detail
