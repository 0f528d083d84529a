#include "guard/identification/arx_fit.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"

namespace physmark::detail {

ArxFit::ArxFit(const Shape& shape)
    : shape_(shape),
      taps_(Indices::Zero(shape.inputs)),
      columns_(Indices::Zero(shape.row_length())),
      residual_(Matrix::Zero(shape.outputs, shape.outputs)),
      covariance_(shape.outputs),
      solution_(Matrix::Zero(shape.row_length(), shape.outputs)),
      signature_(Matrix::Zero(shape.lags * shape.outputs, shape.inputs)),
      result_(shape) {}

void ArxFit::run(Slices& slices, const FitData& data, Index most_lags) noexcept {
  const Index m = shape_.outputs;
  const Index p = shape_.inputs;
  slices.piece(kWorkPerEntry * shape_.row_length(), [&] { choose_columns(data, most_lags); });
  slices.when(lags_ > 0, [&] {
    const SlicedCholesky factor(data.workspace, regressors(lags_), m);
    factor.factor(slices, 2 * kWorkPerEntry,
                  [&](Index i, Index j) { return product(data.rows, i, j); });
    slices.each(lags_, [&](Index lag) {
      slices.piece((m + p) * m * (m + 2 * kWorkPerEntry), [&] { explain(factor, lag + 1); });
      slices.piece(m * m * (m + kWorkPerEntry) + kCallWork, [&] { judge(data, lag + 1); });
    });
    slices.when(result_.exists(), [&] {
      factor.solve(slices, regressors(result_.lags), solution_);
      slices.items(result_.lags, (m + p) * m * kWorkPerEntry, [&](Index lag) {
        result_.offset = solution_.row(0);
        result_.reading_weights.middleRows(lag * m, m) = solution_.middleRows(regressors(lag), m);
        result_.watermark_weights.middleRows(lag * p, p) =
            solution_.middleRows(regressors(lag) + m, p);
      });
      measure_echo(slices, data.rows);
    });
  });
}

void ArxFit::choose_columns(const FitData& data, Index most_lags) noexcept {
  const Index m = shape_.outputs;
  result_.lags = channels_ = 0;
  for (Index i = 0; i < m; ++i) channels_ += data.usable(i) ? 1 : 0;
  lags_ = data.lags(channels_, shape_.inputs, most_lags);
  data.dead_times.align(std::nullopt, data.rows, taps_, result_);
  const Index targets = regressors(lags_);
  for (Index i = 0; i < m; ++i) {
    const bool usable = data.usable(i);
    for (Index lag = 0; lag <= lags_; ++lag) {
      columns_[(lag > 0 ? regressors(lag - 1) : targets) + i] =
          usable ? shape_.reading_column(lag, i) : -1;
    }
    for (Index j = 0; j <= i; ++j)
      residual_(i, j) = residual_(j, i) = product(data.rows, targets + i, targets + j);
  }
  for (Index k = 0, p = shape_.inputs; k < lags_ * p; ++k) {
    columns_[regressors(k / p) + m + k % p] = shape_.tap_column(1 + k / p, taps_[k % p]);
  }
  independent_ = watermark_terms_ = 0;
  energy_ = 0.0;
  best_criterion_ = kInfinity;
  result_.clear_weights();
}

void ArxFit::explain(const SlicedCholesky& factor, Index lags) noexcept {
  for (Index j = lags > 1 ? regressors(lags - 1) : 0; j < regressors(lags); ++j) {
    if (factor.redundant(j)) continue;
    const auto part = factor.targets(j);
    for (Index i = 0; i < shape_.outputs; ++i) residual_.col(i) -= part[i] * part;
    ++independent_;
    watermark_terms_ += columns_[j] >= shape_.watermark_column(1, 0) ? 1 : 0;
  }
}

void ArxFit::judge(const FitData& data, Index lags) noexcept {
  const double rows = data.rows.effective_rows();
  const double weight = data.rows.weight();
  const auto terms = static_cast<double>(independent_);
  const auto channels = static_cast<double>(channels_);
  const auto alive = [&](Index i) { return columns_[regressors(lags_) + i] >= 0; };
  for (Index j = 0; j < shape_.outputs; ++j) {
    for (Index i = 0; i < shape_.outputs; ++i) covariance_.input()(i, j) = residual_(i, j) / weight;
    if (!alive(j)) continue;
    const Index column = shape_.reading_column(0, j);
    double& variance = covariance_.input()(j, j);
    variance = std::max(variance, data.rounding(j)) +
               kLeastResidualShare * data.rows(column, column) / weight;
  }
  covariance_.factorize();
  double criterion = channels * (rows + terms) / (rows - terms - channels - 1.0);
  for (Index i = 0; i < shape_.outputs; ++i) {
    if (alive(i)) criterion -= 2.0 * std::log(covariance_.factor()(i, i));
  }
  if (!(criterion < best_criterion_)) return;

  best_criterion_ = criterion;
  best_watermark_terms_ = watermark_terms_;
  result_.lags = lags;
  // The error on a new reading exceeds the residual on the rows that were fitted.
  result_.whitener = std::sqrt((rows - terms) / (rows + terms)) * covariance_.factor().matrix();
}

void ArxFit::measure_echo(Slices& slices, const Gram& gram) noexcept {
  const Index m = shape_.outputs;
  const Index p = shape_.inputs;
  const Index weights = result_.lags * p;
  const auto white = [&](Index row) { return &signature_(row / p * m, row % p); };
  const auto column = [&](Index row) { return shape_.tap_column(1 + row / p, taps_[row % p]); };
  const Index cost = m * m + weights * (m + 4 * kWorkPerEntry) / 2;
  slices.items(weights, cost, [&](Index row) {
    for (Index i = 0; i < m; ++i) {
      white(row)[i] = result_.watermark_weights.row(row).dot(result_.whitener.col(i));
    }
    for (Index other = 0; other <= row; ++other) {
      energy_ += (other == row ? 1.0 : 2.0) * gram(column(row), column(other)) *
                 dot(white(row), white(other), m);
    }
  });
  slices.piece(shape_.row_length() * m, [&] {
    result_.shrink(energy_ / gram.weight(), gram.effective_rows(),
                   channels_ * best_watermark_terms_);
    result_.drop_unless_finite();
  });
}

double ArxFit::echo_overlap(const Matrix& watermark_covariance) const {
  const Index m = shape_.outputs;
  Matrix echo = Matrix::Zero(m, m);
  for (Index lag = 0; lag < result_.lags; ++lag) {
    const auto weights = signature_.middleRows(lag * m, m);
    const Matrix weighted = weights.lazyProduct(watermark_covariance);
    echo += weighted.lazyProduct(weights.transpose());
  }
  return (echo / echo.trace()).squaredNorm();
}

}  // namespace physmark::detail
