#include "learner/automatic/budget_design.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>

#include "common/products.hpp"

namespace physmark::detail {
namespace {

// The most that a refit may raise the watermark's variance in any direction (ratio).
constexpr double kLargestGrowth = 4.0;

// The margin on the cost is the noise in the correlations over this many correlation times. Noise
// may have cancelled so much of a response, or made two inputs seem to cancel each other.
constexpr double kMarginTimes = 8.0;

// z is sized for the whole margin, but aimed with this share of it. The margin would otherwise turn
// it from a cheap direction, which then stays poorly known.
constexpr double kAimedMargin = 0.3;

// One block shows only a part of a correlation time that is near this many steps, or longer.
constexpr double kLongestSeenTime = 128.0;

// Noise may explain this multiple of its expected energy.
constexpr double kNoiseAllowance = 2.0;

// The watermark shrinks if its modelled cost is over the budget by so many deviations of the noise.
constexpr double kDoubtInDeviations = 3.0;

// Exploration begins to fade once the noise's share of the correlations is below this.
constexpr double kClearEchoShare = 0.5;

// The extra exploration of a direction that is not yet known, in multiples of its usual share.
constexpr double kBoostForEachInput = 2.0;
constexpr double kLargestBoost = 24.0;

// Keeps U far from singular.
constexpr double kLeastExploration = 1e-6;

// Keeps the squares of a watermark, and of its inverse, finite.
constexpr double kLargestVariance = 1e200;

/// tr(AB), for symmetric matrices.
double trace_of_product(const PaddedMatrix& a, const PaddedMatrix& b) {
  return dot(a.column(0), b.column(0), a.stride() * a.cols());
}

/// zᵀAz.
double square_along(const PaddedMatrix& a, const PaddedMatrix& z) {
  double total = 0.0;
  for (Index j = 0; j < a.cols(); ++j) total += z(j, 0) * dot(a.column(j), z.column(0), a.stride());
  return total;
}

/// Sets how much of the model's echo is noise. That is much under a U that has just grown in some
/// direction, and in a model of very many coefficients.
void weigh_fitted_noise(const BudgetDesign::Evidence& evidence, Solution& solution) {
  const PaddedMatrix& covariance = solution.watermark.covariance;
  const auto n_outputs = static_cast<double>(evidence.readings.rows());
  const double echo = trace_of_product(solution.detection, covariance);
  // These energies are whitened by 𝒲, in which units the readings have this variance.
  const double variance = 1.0 + echo / n_outputs;
  const double entry_noise = evidence.correlations.noise_factor() * variance;
  const double noise = entry_noise * solution.model.order() * n_outputs *
                       trace_of_product(evidence.input_inverse, covariance);
  solution.prediction_noise =
      noise < echo ? std::max(noise / echo, evidence.mixtures.noise_share()) : 1.0;
  // The noise in γ̂, which is at most all of it, adds to the residual and is missing from the
  // readings.
  const double fitted = echo > 0.0 ? echo / std::hypot(1.0, echo / noise) : 0.0;
  solution.bias = fitted * (2.0 + fitted / n_outputs) / variance;

  // z was chosen among all directions, so its noise is that of a largest singular value.
  const double edge =
      std::sqrt(evidence.mixtures.span() * n_outputs) + std::sqrt(covariance.cols() - 1.0);
  const double own_noise =
      entry_noise * edge * edge * square_along(evidence.input_inverse, solution.direction);
  const double own_echo = square_along(solution.detection, solution.direction);
  solution.frozen_noise = own_noise < own_echo ? own_noise / own_echo : 1.0;
}

}  // namespace

bool Solution::factorize_watermark() noexcept {
  if (!(watermark.covariance.absolute_sum() < kLargestVariance) || !watermark.factorize()) {
    return false;
  }
  multiply(watermark.covariance.in(), watermark.whitener.factor().weights(), watermark_root.out());
  watermark_root.matrix().triangularView<Eigen::StrictlyUpper>().setZero();  // but for rounding
  return std::isfinite(watermark_root.absolute_sum());
}

BudgetDesign::BudgetDesign(const LearnerSettings& settings)
    : budget_(settings.budget),
      beta_(settings.beta),
      exploration_(settings.exploration),
      output_cost_(settings.cost.topLeftCorner(settings.n_outputs, settings.n_outputs)),
      output_cost_root_(Matrix(Matrix(output_cost_.matrix()).llt().matrixU())),
      cross_cost_(settings.cost.bottomLeftCorner(settings.n_inputs, settings.n_outputs)),
      input_cost_(settings.cost.bottomRightCorner(settings.n_inputs, settings.n_inputs)),
      held_cost_(input_cost_),
      input_costs_(input_cost_.matrix().diagonal()),
      model_cost_(input_cost_),
      designer_(settings.n_inputs),
      cost_whitener_(settings.n_inputs),
      weighted_(settings.n_outputs, settings.n_inputs),
      square_(input_cost_),
      drives_(settings.n_outputs, settings.order),
      weights_(settings.n_inputs, 1),
      typical_(weights_),
      responses_(settings.n_outputs, LagSums::kStretch),
      weighted_responses_(responses_) {}

void BudgetDesign::assume(const Vector& input_costs) noexcept {
  held_cost_.set_zero();
  for (Index j = 0; j < input_costs.size(); ++j)
    held_cost_(j, j) = input_costs_[j] = input_costs[j];
}

void BudgetDesign::design(Slices& slices, const Evidence& evidence, Solution& solution) noexcept {
  slices.stage([&] { form_matrices(slices, evidence, solution); });
  slices.when(solution.valid, [&] { aim(slices, evidence, solution); });
  slices.when(solution.valid, [&] {
    pay_for_misfit(slices, evidence, solution);
    explore(slices, evidence, solution);
  });
  slices.when(solution.valid, [&] { pay_for_exploration(slices, evidence, solution); });
  slices.when(solution.valid, [&] { form_responses(slices, evidence, solution); });
}

// 𝒫 = Σ S_kᵀ𝒲⁻¹S_k, and 𝒳 = Σ S_kᵀX_yy S_k + X_φy H_0 + H_0ᵀX_yφ + X_φφ.
void BudgetDesign::form_matrices(Slices& slices, const Evidence& evidence,
                                 Solution& solution) noexcept {
  const OrthonormalModel& model = solution.model;
  const Index n_inputs = model.n_inputs();
  const auto size = static_cast<double>(weighted_.stride() * n_inputs);
  const double cost = size * (weighted_.rows() + n_inputs) + 600.0;
  slices.once(cost + size * model.order(), [&] {
    multiply(model.coefficients().in().joined(n_inputs, model.order()),
             Weights::column(evidence.first_values.data()), weighted_.out().joined(n_inputs, 1));
    multiply(cross_cost_.in(), weighted_.weights(), square_.out());
    for (Index j = 0; j < n_inputs; ++j) {
      for (Index i = 0; i < n_inputs; ++i) {
        solution.cost(i, j) = input_cost_(i, j) + (square_(i, j) + square_(j, i));
      }
    }
    solution.detection.set_zero();
  });
  slices.items(2 * model.order(), cost, [&](Index i) {
    const ConstColumns term = model.term(i / 2);
    if (i % 2 == 0) {
      multiply_lower(solution.noise.whitening.in(), {term.data, 1, term.stride}, weighted_.out());
    } else {
      multiply_upper(output_cost_root_.in(), {term.data, 1, term.stride}, weighted_.out());
    }
    symmetric_dot_products(weighted_.in(), weighted_.in(), square_);
    (i % 2 == 0 ? solution.detection : solution.cost).add(square_);
  });
  slices.once(cost + 10.0 * weighted_.rows() * weighted_.rows(),
              [&] { add_margins(evidence, solution); });
}

// The model's cost of an input errs upwards, by at most the noise within the horizon. While that
// leaves much room, the input keeps the size that it has, for a smaller one would never be learned.
void BudgetDesign::add_margins(const Evidence& evidence, Solution& solution) noexcept {
  lag_noise_ =
      evidence.correlations.noise_factor() * trace_of_product(output_cost_, evidence.readings);
  double weights = std::numeric_limits<double>::min();
  double time = 0.0;  // the outputs' correlation times, weighted by their costs
  for (Index i = 0; i < output_cost_.rows(); ++i) {
    const double weight = output_cost_(i, i) * evidence.readings(i, i);
    weights += weight;
    const double seen = evidence.correlations.correlation_times()[i];
    time += weight * seen * (1.0 + seen / kLongestSeenTime);
  }
  square_.assign(solution.cost);
  margin_ = kMarginTimes * time / weights * lag_noise_;
  square_.add(evidence.input_inverse, margin_);
  // The noise's cost is a sum of squares, over as many outputs and lags as are unlike each other.
  const double unit = 1.0 / weights;
  double likeness = 0.0;  // of the outputs: one over their number, if they are independent
  for (Index j = 0; j < output_cost_.rows(); ++j) {
    for (Index i = 0; i < output_cost_.rows(); ++i) {
      const double share = evidence.readings(i, j) * unit;
      likeness += (output_cost_(i, i) * share) * (output_cost_(j, j) * share);
    }
  }
  noise_spread_ =
      lag_noise_ * std::sqrt(2.0 * evidence.mixtures.horizon() * likeness * time / weights);
  if (!std::isfinite(square_.absolute_sum() + solution.detection.absolute_sum())) {
    solution.valid = false;
    return;
  }
  held_cost_.assign(held_cost_, 1.0 / kLargestGrowth);
  held_cost_.add(square_, 1.0 - 1.0 / kLargestGrowth);
  const double noise = kNoiseAllowance * evidence.mixtures.horizon() * lag_noise_;
  for (Index j = 0; j < input_costs_.size(); ++j) {
    const double least = solution.cost(j, j) - noise * evidence.input_inverse(j, j);
    const double most = std::max(held_cost_(j, j), std::numeric_limits<double>::min());
    input_costs_[j] = std::min(std::max(input_costs_[j], least), most);
  }
  model_cost_.assign(solution.cost);
  solution.cost.assign(held_cost_);
}

// The noise in 𝒫 would draw z to inputs that have no effect, so its largest value is taken off.
void BudgetDesign::aim(Slices& slices, const Evidence& evidence, Solution& solution) noexcept {
  constexpr Index kUsualRounds = 8;
  const double product = 1.0 * square_.stride() * square_.stride() * square_.cols() + 300.0;
  slices.once(4.0 * product, [&] {
    square_.assign(solution.cost, kAimedMargin);
    square_.add(model_cost_, 1.0 - kAimedMargin);
    const double edge = std::sqrt(1.0 * solution.model.order() * evidence.readings.rows()) +
                        std::sqrt(square_.cols() - 1.0);
    PaddedMatrix& detection = cost_whitener_.input();
    detection.assign(solution.detection);
    detection.add(evidence.input_inverse, -evidence.correlations.noise_factor() * edge * edge);
    designer_.start(detection, square_);
  });
  slices.until(
      kUsualRounds, [&] { return designer_.settled(); },
      [&] { slices.once(2.0 * product, [&] { designer_.refine(); }); });
  slices.once(product, [&] {
    solution.valid = designer_.finish(budget_);
    solution.direction.matrix() = designer_.direction();
    if (!solution.valid) return;
    const double cost = square_along(solution.cost, solution.direction);
    solution.direction.assign(solution.direction, std::sqrt(budget_ / cost));
  });
}

double BudgetDesign::output_cost_of(Index count) noexcept {
  multiply_upper(output_cost_root_.in(), responses_.weights(),
                 weighted_responses_.out().slice(0, count));
  return dot(weighted_responses_.column(0), weighted_responses_.column(0),
             responses_.stride() * count);
}

// The plant pays for all of its response, also for what too few poles leave out. The correlations
// show that part, as far as it stands above their noise.
void BudgetDesign::measure_missed_cost(Slices& slices, const Evidence& evidence,
                                       const OrthonormalModel& model,
                                       const PaddedMatrix& watermark) noexcept {
  const double cost = 4.0 * weighted_.stride() * (weighted_.rows() + model.n_inputs()) + 300.0;
  const auto height = static_cast<double>(responses_.stride());
  const Index horizon = evidence.mixtures.horizon();
  slices.once(cost, [&] {
    multiply(evidence.input_inverse.in(), watermark.weights(), weights_.out());
    missed_ = -lag_noise_ * horizon * trace_of_product(weights_, watermark);
  });
  slices.items(model.order(), cost, [&](Index k) {
    multiply(model.term(k), watermark.weights(), responses_.out().slice(0, 1));
    missed_ -= output_cost_of(1);
  });
  slices.each((horizon - 1) / LagSums::kStretch + 1, [&](Index stretch) {
    const Index first = stretch * LagSums::kStretch;
    const Index count = std::min(LagSums::kStretch, horizon - first);
    slices.items(1, 2.0 * height * count, [&](Index) { responses_.set_zero(); });
    slices.items(model.n_inputs(), 6.0 * height * count + 100.0, [&](Index input) {
      evidence.correlations.sums().add_to(input, first, weights_(input, 0),
                                          responses_.out().slice(0, count));
    });
    slices.items(1, height * (height + 6.0) * count,
                 [&](Index) { missed_ += output_cost_of(count); });
  });
}

void BudgetDesign::pay_for_misfit(Slices& slices, const Evidence& evidence,
                                  Solution& solution) noexcept {
  measure_missed_cost(slices, evidence, solution.model, solution.direction);
  slices.once(2.0 * square_.stride() * square_.cols(), [&] {
    misfit_factor_ = missed_ > 0.0 ? 1.0 + missed_ / budget_ : 1.0;
    solution.cost.assign(solution.cost, misfit_factor_);
    solution.direction.assign(solution.direction, 1.0 / std::sqrt(misfit_factor_));
  });
}

// The exploration may cost more than its share by the model, which also fits it less well than z.
// For the misfit one typical watermark stands for all, with other signs in each refit.
void BudgetDesign::pay_for_exploration(Slices& slices, const Evidence& evidence,
                                       Solution& solution) noexcept {
  slices.once(4.0 * square_.stride() * square_.cols(), [&] {
    auto state = static_cast<std::uint32_t>(evidence.correlations.count());
    for (Index j = 0; j < weights_.rows(); ++j) {
      state = state * 1'664'525U + 1'013'904'223U;  // a linear congruential generator
      weights_(j, 0) = state >> 31U == 0 ? 1.0 : -1.0;
    }
    multiply(solution.watermark_root.in(), weights_.weights(), typical_.out());
  });
  measure_missed_cost(slices, evidence, solution.model, typical_);
  slices.once(2.0 * solution.watermark.cost(), [&] {
    const PaddedMatrix& covariance = solution.watermark.covariance;
    const double doubt =
        kDoubtInDeviations * noise_spread_ * trace_of_product(covariance, evidence.input_inverse);
    const double modelled = (trace_of_product(covariance, model_cost_) - doubt) / budget_;
    const double spend = std::max(modelled, 1.0 / misfit_factor_) + missed_ / budget_;
    if (!(spend > 1.0)) return;
    solution.watermark.covariance.assign(solution.watermark.covariance, 1.0 / spend);
    solution.valid = solution.factorize_watermark();
  });
}

// Two things are added to 𝒳⁻¹. A direction whose cost is mostly margin is explored more, or a cheap
// combination of inputs would take very long to be found.
// And an input that is believed to be cheaper than 𝒳 says gets the difference by itself,
// since scaling 𝒳 would turn the cheap combinations into dear ones.
void BudgetDesign::explore(Slices& slices, const Evidence& evidence, Solution& solution) noexcept {
  const Index n_inputs = square_.cols();
  PaddedMatrix& covariance = solution.watermark.covariance;
  const double boost =
      std::min(kBoostForEachInput * static_cast<double>(n_inputs - 1), kLargestBoost);
  const auto boosted = [&] { return boost * margin_ * misfit_factor_; };
  slices.once(2.0 * solution.watermark.cost(), [&] {
    cost_whitener_.input().assign(solution.cost);
    cost_whitener_.factorize();
    cost_whitener_.invert(covariance);
  });
  slices.once(2.0 * solution.watermark.cost(), [&] {
    PaddedMatrix& half = cost_whitener_.input();
    multiply(evidence.input_inverse.in(), covariance.weights(), half.out());
    multiply(covariance.in(), half.weights(), square_.out());
    for (Index j = 0; j < n_inputs; ++j) {
      for (Index i = 0; i < n_inputs; ++i) {
        covariance(i, j) += 0.5 * boosted() * (square_(i, j) + square_(j, i));
      }
    }
  });
  slices.once(30.0 * n_inputs * n_inputs + 12000.0, [&] {
    const double fading =
        std::exp(beta_ * std::log(evidence.mixtures.noise_share() / kClearEchoShare));
    const double share = std::clamp(exploration_ * fading, kLeastExploration, 1.0);
    const double each = budget_ / static_cast<double>(n_inputs);
    // The boost is paid for by the other directions. It goes where the model shows little cost,
    // which is also where noise has hidden some: about that of one correlation time.
    const double hidden =
        margin_ / kMarginTimes * trace_of_product(covariance, evidence.input_inverse);
    const double paid =
        misfit_factor_ * (trace_of_product(covariance, model_cost_) + hidden) * each;
    const double kept = std::min(budget_ / paid, 1.0);
    covariance.assign(covariance, kept);
    for (Index j = 0; j < n_inputs; ++j) {
      const double cost = solution.cost(j, j);
      const double given = (1.0 + boosted() * evidence.input_inverse(j, j) / cost) / cost;
      covariance(j, j) += std::max(1.0 / (misfit_factor_ * input_costs_[j]) - given, 0.0);
      for (Index i = 0; i < n_inputs; ++i) {
        const double best = solution.direction(i, 0) * solution.direction(j, 0);
        covariance(i, j) = (1.0 - share) * best + share * each * covariance(i, j);
      }
    }
  });
  slices.once(2.0 * solution.watermark.cost(),
              [&] { solution.valid = solution.factorize_watermark(); });
}

void BudgetDesign::form_responses(Slices& slices, const Evidence& evidence,
                                  Solution& solution) noexcept {
  const OrthonormalModel& model = solution.model;
  const auto height = static_cast<double>(weighted_.stride());
  slices.items(model.order(), 3.0 * height * model.n_inputs() + 200.0, [&](Index k) {
    multiply(model.term(k), solution.direction.weights(), drives_.out().slice(k, 1));
  });
  slices.once(height * height * (model.order() + 2.0) + 300.0, [&] {
    multiply(drives_.in().slice(0, model.order()), drives_.weights().transposed(),
             solution.frozen.response.out());
    solution.learning.response.set_zero();
  });
  slices.once(model.order() * (height * height + 200.0), [&] {
    double energy = 0.0;
    double aged_energy = 0.0;
    for (Index k = 0; k < model.order(); ++k) {
      const double part = solution.noise.whitener.squared_norm(drives_.column(k));
      energy += part;
      aged_energy += part / (1.0 - std::norm(model.pole(k)));
    }
    weigh_fitted_noise(evidence, solution);
    solution.duration = std::isnormal(aged_energy) ? aged_energy / energy : 1.0;
  });
  const double cost = height * model.n_inputs() * (height + model.n_inputs()) + 600.0;
  slices.items(model.order(), cost, [&](Index k) {
    multiply(model.term(k), solution.watermark_root.weights(), weighted_.out());
    add_product(weighted_.in(), weighted_.weights().transposed(), solution.learning.response.out());
  });
  slices.items(2, solution.noise.cost(), [&](Index i) {
    Solution::Replay& replay = i == 0 ? solution.learning : solution.frozen;
    replay.factorize(solution.noise.covariance);
    if (!std::isfinite(replay.response.absolute_sum())) solution.valid = false;
  });
}

}  // namespace physmark::detail
