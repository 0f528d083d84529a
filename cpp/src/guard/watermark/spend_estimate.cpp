#include "guard/watermark/spend_estimate.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "guard/averages.hpp"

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

SpendEstimate::SpendEstimate(const Shape& shape)
    : shape_(shape),
      whitener_(shape.inputs),
      uncertainty_(Matrix::Zero(shape.inputs, shape.inputs)) {}

void SpendEstimate::measure_base_cost(const Gram& gram, const Matrix& cost) noexcept {
  double total = 0.0;
  for (Index j = 0; j < shape_.outputs; ++j) {
    for (Index i = 0; i < shape_.outputs; ++i) total += cost(i, j) * gram.autocovariance(i, 0, j);
  }
  if (std::isfinite(total)) base_cost_ = std::max(total, 0.0);
}

void SpendEstimate::measure_uncertainty(const Gram& gram, const Matrix& cost, Index lags) noexcept {
  const Index first = shape_.watermark_column(1, 0);
  const double rows_per_weight = gram.effective_rows() / gram.weight();
  for (Index j = 0; j < shape_.inputs; ++j) {
    for (Index i = 0; i < shape_.inputs; ++i) {
      whitener_.input()(i, j) = rows_per_weight * gram(first + i, first + j);
    }
  }
  whitener_.factorize();
  const auto factor = whitener_.factor().matrix();
  uncertainty_.noalias() = factor.lazyProduct(factor.transpose());

  double squares = 0.0;
  const double to_share = 1.0 / base_cost_;
  for (Index lag = 0; lag < lags; ++lag) {
    for (Index j = 0; j < shape_.outputs; ++j) {
      for (Index i = 0; i < shape_.outputs; ++i) {
        const double share = to_share * gram.autocovariance(i, lag, j);
        squares += (cost(i, i) * share) * (cost(j, j) * share);
      }
    }
  }
  lags_ = static_cast<double>(lags);
  coherence_ = squares < lags_ ? squares : lags_;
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
