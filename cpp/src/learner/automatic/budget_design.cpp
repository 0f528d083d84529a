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

// One block shows only a part of a correlation time that is near this many steps, or longer.
constexpr double kLongestSeenTime = 128.0;

// Noise may explain this multiple of its expected energy.
constexpr double kNoiseAllowance = 2.0;

// Exploration begins to fade once the noise's share of the correlations is below this.
constexpr double kClearEchoShare = 0.5;

// The extra exploration of a direction that is not yet known, in multiples of its usual share.
constexpr double kBoostForEachInput = 1.0;
constexpr double kLargestBoost = 12.0;

// Keeps U far from singular.
constexpr double kLeastExploration = 1e-6;

// Keeps the squares of a watermark, and of its inverse, finite.
constexpr double kLargestVariance = 1e200;

/// tr(AB), for symmetric matrices.
double trace_of_product(const PaddedMatrix& a, const PaddedMatrix& b) {
  return dot(a.column(0), b.column(0), a.stride() * a.cols());
}

/// The noise's share of the echo that the model will predict for its own watermark. That is large
/// if the watermark has just grown in some direction.
double prediction_noise(const BudgetDesign::Evidence& evidence, const Solution& solution) {
  const PaddedMatrix& covariance = solution.watermark.covariance;
  const double echo = trace_of_product(solution.detection, covariance);
  const double noise = evidence.correlations.noise_factor() * solution.model.order() *
                       (static_cast<double>(evidence.readings.rows()) + echo) *
                       trace_of_product(evidence.input_inverse, covariance);
  return noise < echo ? std::max(noise / echo, evidence.mixtures.noise_share()) : 1.0;
}

}  // namespace

bool Solution::factorize_watermark() noexcept {
  if (!(watermark.covariance.absolute_sum() < kLargestVariance) || !watermark.factorize()) {
    return false;
  }
  multiply(watermark.covariance.in(), watermark.whitener.factor().weights(), watermark_root.out());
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
      columns_(settings.n_outputs, 2) {}

void BudgetDesign::assume(const Vector& input_costs) noexcept {
  held_cost_.set_zero();
  for (Index j = 0; j < input_costs.size(); ++j)
    held_cost_(j, j) = input_costs_[j] = input_costs[j];
}

void BudgetDesign::design(Slices& slices, const Evidence& evidence, Solution& solution) noexcept {
  slices.stage([&] { form_matrices(slices, evidence, solution); });
  slices.when(solution.valid, [&] { aim(slices, solution); });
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
  slices.once(cost, [&] { add_margins(evidence, solution); });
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

void BudgetDesign::aim(Slices& slices, Solution& solution) noexcept {
  constexpr Index kUsualRounds = 8;
  const double product = 1.0 * square_.stride() * square_.stride() * square_.cols() + 300.0;
  slices.once(4.0 * product, [&] { designer_.start(solution.detection, solution.cost); });
  slices.until(
      kUsualRounds, [&] { return designer_.settled(); },
      [&] { slices.once(2.0 * product, [&] { designer_.refine(); }); });
  slices.once(product, [&] {
    solution.valid = designer_.finish(budget_);
    solution.direction.matrix() = designer_.direction();
  });
}

double BudgetDesign::output_cost_of(const double* y) noexcept {
  multiply(output_cost_root_.in(), Weights::column(y), columns_.out().slice(1, 1));
  return dot(columns_.column(1), columns_.column(1), columns_.stride());
}

// The plant pays for all of its response, also for what too few poles leave out. The correlations
// show that part, as far as it stands above their noise.
void BudgetDesign::measure_missed_cost(Slices& slices, const Evidence& evidence,
                                       const OrthonormalModel& model,
                                       const PaddedMatrix& watermark) noexcept {
  const double cost = 4.0 * weighted_.stride() * (weighted_.rows() + model.n_inputs()) + 300.0;
  const Columns response = columns_.out().slice(0, 1);
  slices.once(cost, [&] {
    multiply(evidence.input_inverse.in(), watermark.weights(), weights_.out());
    missed_ = -lag_noise_ * evidence.mixtures.horizon() * trace_of_product(weights_, watermark);
  });
  slices.items(model.order(), cost, [&](Index k) {
    multiply(model.term(k), watermark.weights(), response);
    missed_ -= output_cost_of(response.data);
  });
  slices.items(evidence.mixtures.horizon(), cost, [&](Index lag) {
    multiply(evidence.correlations.at_lag(lag), weights_.weights(), response);
    missed_ += output_cost_of(response.data);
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

// The model fits z best, and may miss more of the exploration. One typical watermark stands for
// all, with other signs in each refit.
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
    const double spend = 1.0 / misfit_factor_ + missed_ / budget_;
    if (!(spend > 1.0)) return;
    solution.watermark.covariance.assign(solution.watermark.covariance, 1.0 / spend);
    solution.valid = solution.factorize_watermark();
  });
}

// Two things are added to 𝒳⁻¹. A direction whose cost is mostly margin is explored more, or a cheap
// combination of inputs would take very long to be found; each risks only its own share of the
// budget. And an input that is believed to be cheaper than 𝒳 says gets the difference by itself,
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
    const double fading = std::pow(evidence.mixtures.noise_share() / kClearEchoShare, beta_);
    const double share = std::clamp(exploration_ * fading, kLeastExploration, 1.0);
    const double each = budget_ / static_cast<double>(n_inputs);
    // The boost is paid for by the other directions, as far as the model shows a cost.
    const double paid = misfit_factor_ * trace_of_product(covariance, model_cost_) * each;
    const double kept = std::min(budget_ / paid, 1.0);
    covariance.assign(covariance, kept);
    for (Index j = 0; j < n_inputs; ++j) {
      const double cost = solution.cost(j, j);
      const double given = kept * (1.0 + boosted() * evidence.input_inverse(j, j) / cost) / cost;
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
    solution.prediction_noise = prediction_noise(evidence, solution);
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
