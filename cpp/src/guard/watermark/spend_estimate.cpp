#include "guard/watermark/spend_estimate.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace physmark::detail {

/// The share of the estimate's bias that is taken off, since few lags understate slow modes. Fitted
/// on random plants under a budget.
constexpr double kBiasRemoved = 0.7;

Cost::Cost(Matrix cost, Index n_outputs) : matrix(std::move(cost)) {
  const Index p = matrix.rows() - n_outputs;
  Whitener outputs(n_outputs);
  outputs.input().matrix() = matrix.topLeftCorner(n_outputs, n_outputs);
  outputs.factorize();
  root = outputs.factor().matrix().transpose().lazyProduct(matrix.topRows(n_outputs));
  const auto cross = root.rightCols(p);
  least = matrix.bottomRightCorner(p, p) - cross.transpose().lazyProduct(cross);
}

void SpendEstimate::measure(const Gram& gram, const Matrix& cost, Index lags) noexcept {
  const Index m = shape_.outputs;
  const auto autocovariance = [&](Index lag) {
    return Matrix::NullaryExpr(
        m, m, [&gram, lag](Index i, Index j) { return gram.autocovariance(i, lag, j); });
  };
  const double total = cost.topLeftCorner(m, m).cwiseProduct(autocovariance(0)).sum();
  if (std::isfinite(total)) base_cost_ = std::max(total, 0.0);
  const auto weights = cost.diagonal().head(m);
  lags_ = static_cast<double>(lags);
  coherence_ = 0.0;
  for (Index lag = 0; lag < lags; ++lag) {
    const auto squares = (autocovariance(lag) / base_cost_).cwiseAbs2();
    for (Index j = 0; j < m; ++j) coherence_ += weights[j] * weights.dot(squares.col(j));
  }
  coherence_ = std::fmin(coherence_, lags_);

  const Index first = shape_.watermark_column(1, 0);
  const auto power = [&](Index i, Index j) { return gram(first + i, first + j) / gram.weight(); };
  whitener_.input().matrix() =
      gram.effective_rows() * Matrix::NullaryExpr(shape_.inputs, shape_.inputs, power);
  whitener_.factorize();
  const auto factor = whitener_.factor().matrix();
  uncertainty_.noalias() = factor.lazyProduct(factor.transpose());
}

Spend SpendEstimate::of(const Mix& mix, double fitted) const noexcept {
  const double e = mix.exploring;
  const double along = base_cost_ * mix.weigh_direction(uncertainty_);
  const double spread = base_cost_ * mix.weigh_spread(uncertainty_);
  const auto inputs = static_cast<double>(shape_.inputs);
  // z was picked where the estimate looked cheap, so its share of the bias is left in.
  const double bias = lags_ * e * spread;
  const double resolution =
      coherence_ * (square(1.0 - e) * along + e * (2.0 - e) * spread / inputs);

  const double cost = std::max(0.0, fitted - kBiasRemoved * bias);
  const double bias_variance =
      2.0 * square(bias) * std::min(1.0, 2.0 * coherence_ / lags_) / inputs;
  return {cost, std::sqrt(4.0 * cost * resolution + bias_variance), resolution};
}

}  // namespace physmark::detail
