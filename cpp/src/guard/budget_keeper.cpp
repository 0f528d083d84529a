#include "guard/budget_keeper.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "guard/averages.hpp"
#include "guard/knob.hpp"

namespace physmark::detail {
namespace {

// Standard errors in the bound on the cost.
const double kConfidence = knob("KC", 1.5);
// Each probe and each redesign may spend at most this many times the last.
constexpr double kLargestGrowth = 10.0;
// Before any fit, the budget is taken for 5% of the base cost.
constexpr double kGuessedBaseCost = 20.0;
constexpr double kLeastExploring = 0.02;
const double kExploring = knob("EX", 0.7);

/// zᵀMz and tr(FᵀMF).
std::pair<double, double> parts(const Mix& mix, const Matrix& matrix) {
  double along = 0.0;
  double spread = 0.0;
  for (Index j = 0; j < matrix.cols(); ++j) {
    along += mix.direction[j] * matrix.col(j).dot(mix.direction);
    for (Index k = j; k < matrix.cols(); ++k) {  // F is upper triangular
      spread += mix.spread(j, k) * matrix.col(j).dot(mix.spread.col(k));
    }
  }
  return {along, spread};
}

/// tr(U·M).
double weigh(const Mix& mix, const Matrix& matrix) {
  const auto [along, spread] = parts(mix, matrix);
  return (1.0 - mix.exploring) * along + mix.exploring * spread;
}

void scale_spend(Mix& mix, double factor) {
  mix.direction *= std::sqrt(factor);
  mix.spread *= std::sqrt(factor);
}

Matrix least_cost(const Matrix& cost, Index m, Index p) {
  Whitener outputs(m);
  outputs.input().matrix() = cost.topLeftCorner(m, m);
  outputs.factorize();
  const Matrix cross = outputs.factor().matrix().transpose().lazyProduct(cost.topRightCorner(m, p));
  return cost.bottomRightCorner(p, p) - cross.transpose().lazyProduct(cross);
}

}  // namespace

BudgetKeeper::BudgetKeeper(const Shape& shape, double budget, Matrix cost)
    : shape_(shape),
      budget_(budget),
      response_(shape, std::move(cost)),
      least_cost_(least_cost(response_.cost(), shape.outputs, shape.inputs)),
      whitener_(shape.inputs),
      uncertainty_(Matrix::Zero(shape.inputs, shape.inputs)),
      safe_cost_(uncertainty_),
      detection_(uncertainty_),
      designer_(shape.inputs),
      draft_(shape.inputs) {}

double BudgetKeeper::rows_needed() const {
  constexpr double kRelativeError = 0.03;
  return 4.0 / square(kRelativeError) * base_cost_ / budget_;
}

bool BudgetKeeper::probe(Mix& mix) noexcept {
  if (probes_ == kProbes) return false;
  // The last probe spends a tenth of the budget on a plant whose inputs act as its noise does.
  const double gain = std::max(base_cost_, kGuessedBaseCost * budget_);
  const double share =
      std::pow(kLargestGrowth, probes_++ - kProbes) / static_cast<double>(shape_.inputs);
  draft_.direction.setZero();
  draft_.spread.setZero();
  draft_.exploring = 1.0;
  for (Index j = 0; j < shape_.inputs; ++j) {
    const Index line = shape_.outputs + j;
    draft_.spread(j, j) = std::sqrt(share * budget_ / (cost()(line, line) + gain));
  }
  if (draft_.bounded()) std::swap(mix, draft_);
  return true;
}

void BudgetKeeper::set_known(const Matrix& detection, const Matrix& cost_matrix,
                             Mix& mix) noexcept {
  if (!shape_draft(detection, cost_matrix, kLeastExploring) || !draft_.bounded()) return;
  probes_ = kProbes;
  std::swap(mix, draft_);
}

void BudgetKeeper::start(bool may_grow) noexcept {
  may_grow_ = may_grow;
  response_.start();
  phase_ = Phase::response;
}

void BudgetKeeper::advance(const Predictor& predictor, const Matrix& detection, const Gram& gram,
                           Mix& mix) noexcept {
  switch (std::exchange(phase_, Phase::idle)) {
    case Phase::idle:
      break;
    case Phase::response: {
      const auto progress = response_.advance(predictor);
      if (progress == ResponseCost::Progress::running) phase_ = Phase::response;
      if (progress == ResponseCost::Progress::done) phase_ = Phase::uncertainty;
      break;
    }
    case Phase::uncertainty:
      measure_uncertainty(predictor, gram);
      phase_ = Phase::judge;
      break;
    case Phase::judge:
      if (judge_present(predictor, mix)) phase_ = Phase::shape;
      break;
    case Phase::shape: {
      // Estimation error adds to both matrices. In 𝒳 it is left, to keep off untried inputs.
      detection_ = detection - static_cast<double>(shape_.outputs) * lags_ * uncertainty_;
      safe_cost_ = response_.result() + square(kConfidence) * base_cost_ * uncertainty_;
      // Explore as much as the fitted echo is still estimation error.
      const double doubt = (1.0 - predictor.real_share) / predictor.real_share;
      const double exploring = std::clamp(kExploring * std::sqrt(doubt), kLeastExploring, 1.0);
      if (shape_draft(detection_, safe_cost_, exploring)) phase_ = Phase::size;
      break;
    }
    case Phase::size:
      size_draft(mix);
      break;
  }
}

void BudgetKeeper::measure_uncertainty(const Predictor& predictor, const Gram& gram) noexcept {
  const Index p = shape_.inputs;
  const Index first = shape_.watermark_column(1, 0);
  const double rows_per_weight = gram.effective_rows() / gram.weight();
  for (Index j = 0; j < p; ++j) {
    for (Index i = 0; i < p; ++i) {
      whitener_.input()(i, j) = rows_per_weight * gram(first + i, first + j);
    }
  }
  whitener_.factorize();
  const auto factor = whitener_.factor().matrix();
  uncertainty_.noalias() = factor.lazyProduct(factor.transpose());

  double total = 0.0;
  double squares = 0.0;
  for (Index j = 0; j < shape_.outputs; ++j) {
    for (Index i = 0; i < shape_.outputs; ++i) {
      const double covariance =
          (gram(1 + i, 1 + j) - gram(1 + i, 0) / gram.weight() * gram(1 + j, 0)) / gram.weight();
      total += cost()(i, j) * covariance;
      squares += (cost()(i, i) * covariance) * (cost()(j, j) * covariance);
    }
  }
  base_cost_ = std::isfinite(total) ? std::max(total, 0.0) : base_cost_;
  cost_channels_ = squares > 0.0 ? std::max(1.0, square(total) / squares) : 1.0;
  lags_ = static_cast<double>(predictor.lags);
}

BudgetKeeper::Spend BudgetKeeper::spend(const Mix& mix) const noexcept {
  // An error in one lag's weights costs as the plant's own noise does, scaled by `uncertainty_`.
  const auto [along, spread] = parts(mix, uncertainty_);
  const double e = mix.exploring;
  const auto inputs = static_cast<double>(shape_.inputs);
  const double bias = base_cost_ * lags_ * ((1.0 - e) * along + e * spread);
  const double noise = base_cost_ * (square(1.0 - e) * along + e * (2.0 - e) * spread / inputs);

  const double fixed = weigh(mix, least_cost_);
  const double response = std::max(0.0, weigh(mix, response_.result()) - fixed - bias);
  const double error =
      std::sqrt(4.0 * response * noise + 2.0 * square(bias) / (inputs * cost_channels_));
  return {fixed, response, error,
          fixed + response + kConfidence * error + square(kConfidence) * noise};
}

bool BudgetKeeper::judge_present(const Predictor& predictor, Mix& mix) noexcept {
  const Spend present = spend(mix);
  const double least = present.fixed + present.response - 2.0 * present.error;
  if (!may_grow_) {
    if (least > budget_) scale_spend(mix, budget_ / present.bound);
    return false;
  }
  if (present.bound < budget_ || least > budget_) return true;
  // The readings neither allow more nor demand less.
  if (present.response > 2.0 * present.error) return true;
  if (predictor.real_share < 0.5 && probe(mix)) return false;
  return predictor.real_share > 0.5;
}

bool BudgetKeeper::shape_draft(const Matrix& detection, const Matrix& cost_matrix,
                               double exploring) noexcept {
  if (!designer_.solve(detection, cost_matrix, budget_)) return false;
  whitener_.input().matrix() = cost_matrix;
  whitener_.factorize();
  draft_.direction = designer_.direction();
  draft_.spread =
      std::sqrt(budget_ / static_cast<double>(shape_.inputs)) * whitener_.factor().matrix();
  draft_.exploring = exploring;
  return true;
}

void BudgetKeeper::size_draft(Mix& mix) noexcept {
  const double most = kLargestGrowth * weigh(mix, safe_cost_);
  scale_spend(draft_, std::min(budget_ / spend(draft_).bound, most / budget_));
  if (!draft_.bounded() || !(draft_.spread.diagonal().minCoeff() > 0.0)) return;
  probes_ = kProbes;
  std::swap(mix, draft_);
}

}  // namespace physmark::detail
