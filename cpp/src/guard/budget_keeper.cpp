#include "guard/budget_keeper.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "guard/averages.hpp"

namespace physmark::detail {
namespace {

// The true cost may be this many times the budget at first, and later.
constexpr double kEarlyAllowance = 2.0;
constexpr double kAllowance = 1.1;
constexpr double kEarlyRows = 600.0;  // the next redesign then falls before step 1,000
// Standard errors that the allowance must cover.
constexpr double kConfidence = 2.5;

// A redesign may spend at most this many times the last design.
constexpr double kLargestGrowth = 10.0;

// Probing starts this far below its last stage, and goes on until there are this many rows.
constexpr double kFirstProbe = 1.0 / 7776;
constexpr double kProbeGrowth = 6.0;
constexpr double kProbingRows = 1000.0;
// The last probe spends this share of the budget on a plant whose inputs act as its noise does.
constexpr double kLastProbe = 0.7;
// Until the base cost is known, the budget is taken for at most 5% of it.
constexpr double kLeastBaseCost = 20.0;

// The real share of a new direction's fitted echo must be at least this part of the present one's.
constexpr double kKnownEnough = 0.7;
constexpr double kLeastExploring = 0.02;
// One poor fit must not undo the watermark's focus.
constexpr double kExploringGrowth = 1.25;

/// Whether the fitted echo is three standard errors above its estimation error. While the watermark
/// grows, the newest rows hold most of it, and that error is about a third larger.
bool shows_clear_echo(const Predictor& predictor, Index inputs) {
  const auto weights = static_cast<double>(predictor.channels() * inputs * predictor.lags);
  return (1.0 - predictor.real_share) * (1.3 + 3.0 * std::sqrt(2.0 / weights)) < 1.0;
}

void scale_spend(Mix& mix, double factor) {
  mix.direction *= std::sqrt(factor);
  mix.spread *= std::sqrt(factor);
}

}  // namespace

BudgetKeeper::BudgetKeeper(const Shape& shape, double budget, Matrix cost)
    : shape_(shape),
      budget_(budget),
      response_(shape, std::move(cost)),
      estimate_(shape, response_.cost()),
      whitener_(shape.inputs),
      safe_cost_(Matrix::Zero(shape.inputs, shape.inputs)),
      detection_(safe_cost_),
      designer_(shape.inputs),
      draft_(shape.inputs) {}

double BudgetKeeper::rows_needed() const {
  constexpr double kRelativeError = 0.03;
  return 4.0 / square(kRelativeError) * estimate_.base_cost() / budget_;
}

bool BudgetKeeper::probe(Mix& mix) noexcept {
  const double gain = std::max(estimate_.base_cost(), kLeastBaseCost * budget_);
  const double share =
      (early_ ? kLastProbe : kLastProbe / 3.0) * budget_ / static_cast<double>(shape_.inputs);
  draft_.direction.setZero();
  draft_.spread.setZero();
  draft_.exploring = 1.0;
  for (Index j = 0; j < shape_.inputs; ++j) {
    const double own_cost = cost()(shape_.outputs + j, shape_.outputs + j);
    draft_.spread(j, j) = std::sqrt(share / (own_cost + gain));
  }
  const double stage = mix.weigh(estimate_.least_cost()) / draft_.weigh(estimate_.least_cost());
  if (!(stage < 0.5)) return false;
  scale_spend(draft_, stage > 0.0 ? std::min(kProbeGrowth * stage, 1.0) : kFirstProbe);
  commit_draft(mix);
  return true;
}

void BudgetKeeper::set_known(const Matrix& detection, const Matrix& cost_matrix,
                             Mix& mix) noexcept {
  if (shape_draft(detection, cost_matrix, kLeastExploring)) commit_draft(mix);
}

void BudgetKeeper::start(const Predictor& predictor, const Gram& gram, Freedom freedom,
                         Mix& mix) noexcept {
  estimate_.measure_base_cost(gram, cost());
  early_ = gram.effective_rows() < kEarlyRows;
  const bool probing = freedom == Freedom::full && gram.effective_rows() < kProbingRows;
  if (probing && !shows_clear_echo(predictor, shape_.inputs) && probe(mix)) return;
  freedom_ = freedom;
  response_.start();
  phase_ = Phase::response;
}

bool BudgetKeeper::advance(const Predictor& predictor, const Matrix& detection, const Gram& gram,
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
      estimate_.measure_uncertainty(gram, cost(), predictor.lags);
      phase_ = Phase::judge;
      break;
    case Phase::judge:
      if (judge_present(mix)) phase_ = Phase::shape;
      break;
    case Phase::shape: {
      // Estimation error adds to both matrices. Each is taken at its worse bound, to keep the
      // watermark off inputs that merely look good.
      const auto weights = static_cast<double>(predictor.channels() * predictor.lags);
      detection_ = detection - (weights + std::sqrt(2.0 * weights)) * estimate_.uncertainty();
      safe_cost_ = response_.result() + 2.0 * estimate_.base_cost() * estimate_.uncertainty();
      // Explore as much as the fitted echo is still estimation error, by amplitude.
      const double doubt = std::sqrt((1.0 - predictor.real_share) / predictor.real_share);
      const double exploring = std::min({doubt, kExploringGrowth * mix.exploring, 1.0});
      if (shape_draft(detection_, safe_cost_, std::max(exploring, kLeastExploring))) {
        phase_ = Phase::size;
      }
      break;
    }
    case Phase::size: {
      real_share_ = draft_.weigh(detection_) / draft_.weigh(detection);
      if (freedom_ == Freedom::careful && !(real_share_ > kKnownEnough * predictor.real_share)) {
        draft_ = mix;  // too little is known of the new direction: only resize the old one
        real_share_ = predictor.real_share;
      }
      const double most = kLargestGrowth * mix.weigh(safe_cost_) / draft_.weigh(safe_cost_);
      scale_spend(draft_, std::min(budget_ / bound(draft_), most));
      commit_draft(mix);
      return true;
    }
  }
  return false;
}

double BudgetKeeper::bound(const Mix& mix) const noexcept {
  const Spend spend = estimate_.of(mix, response_.result());
  const double worst = spend.total() + kConfidence * spend.error + 2.0 * spend.resolution;
  if (early_) return worst / kEarlyAllowance;
  return std::max(worst / kAllowance, spend.total() + spend.error + spend.resolution);
}

bool BudgetKeeper::judge_present(Mix& mix) noexcept {
  const Spend spend = estimate_.of(mix, response_.result());
  const bool plainly_over = spend.total() - 2.0 * spend.error > budget_;
  if (freedom_ == Freedom::shrink) {
    if (plainly_over) scale_spend(mix, budget_ / bound(mix));
    return false;
  }
  // A few rows can seldom allow more or demand less.
  return !early_ || plainly_over || spend.response > spend.error || bound(mix) < budget_;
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

void BudgetKeeper::commit_draft(Mix& mix) noexcept {
  if (draft_.bounded() && draft_.spread.diagonal().minCoeff() > 0.0) std::swap(mix, draft_);
}

}  // namespace physmark::detail
