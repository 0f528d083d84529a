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
  slices.piece(kWorkPerEntry * shape_.row_length(), [&] { choose_columns(data, most_lags); });
  slices.when(lags_ > 0, [&] {
    const SlicedCholesky factor(data.workspace, regressors(lags_), channels_);
    factor.factor(slices, 2 * kWorkPerEntry,
                  [&](Index i, Index j) { return data.rows(columns_[i], columns_[j]); });
    slices.each(lags_, [&](Index lag) {
      slices.piece((m + shape_.inputs) * m * (m + 2 * kWorkPerEntry),
                   [&] { explain(factor, lag + 1); });
      slices.piece(m * m * (m + kWorkPerEntry) + kCallWork, [&] { judge(data, lag + 1); });
    });
    slices.when(result_.exists(), [&] {
      factor.solve(slices, regressors(result_.lags), solution_);
      slices.items(regressors(result_.lags), 2 * m * kWorkPerEntry,
                   [&](Index j) { store_weights(j); });
      measure_echo(slices, data.rows);
    });
  });
}

void ArxFit::choose_columns(const FitData& data, Index most_lags) noexcept {
  result_.lags = channels_ = 0;
  for (Index i = 0; i < shape_.outputs; ++i) channels_ += data.usable(i) ? 1 : 0;
  const double rows = data.rows.effective_rows() - static_cast<double>(channels_ + 2);
  lags_ = channels_ > 0 ? most_lags : 0;
  while (lags_ > 0 && !(kRowsPerRegressor * static_cast<double>(regressors(lags_)) <= rows)) {
    --lags_;
  }
  if (lags_ == 0) return;

  data.dead_times.align(std::nullopt, data.rows, taps_, result_);
  Index* const targets = &columns_[regressors(lags_)];
  for (Index i = 0, channel = 0; i < shape_.outputs; ++i) {
    if (data.usable(i)) targets[channel++] = shape_.reading_column(0, i);
  }
  for (Index lag = 1, next = 1; lag <= lags_; ++lag) {
    for (Index i = 0; i < channels_; ++i) columns_[next++] = shape_.reading_column(lag, output(i));
    for (Index j = 0; j < shape_.inputs; ++j) columns_[next++] = shape_.tap_column(lag, taps_[j]);
  }
  for (Index j = 0; j < channels_; ++j) {
    for (Index i = 0; i < channels_; ++i) residual_(i, j) = data.rows(targets[i], targets[j]);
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
    for (Index i = 0; i < channels_; ++i) residual_.col(i).head(channels_) -= part[i] * part;
    ++independent_;
    watermark_terms_ += columns_[j] >= shape_.watermark_column(1, 0) ? 1 : 0;
  }
}

void ArxFit::judge(const FitData& data, Index lags) noexcept {
  const double rows = data.rows.effective_rows();
  const double weight = data.rows.weight();
  const auto terms = static_cast<double>(independent_);
  const auto channels = static_cast<double>(channels_);
  covariance_.input().set_zero();
  for (Index j = 0; j < channels_; ++j) {
    for (Index i = 0; i < channels_; ++i) covariance_.input()(i, j) = residual_(i, j) / weight;
    const Index column = shape_.reading_column(0, output(j));
    double& variance = covariance_.input()(j, j);
    variance = std::max(variance, data.rounding(output(j))) +
               kLeastResidualShare * data.rows(column, column) / weight;
  }
  covariance_.factorize();
  double criterion = channels * (rows + terms) / (rows - terms - channels - 1.0);
  for (Index i = 0; i < channels_; ++i) criterion -= 2.0 * std::log(covariance_.factor()(i, i));
  if (!(criterion < best_criterion_)) return;

  best_criterion_ = criterion;
  best_watermark_terms_ = watermark_terms_;
  result_.lags = lags;
  // The error on a new reading exceeds the residual on the rows that were fitted.
  const double scale = std::sqrt((rows - terms) / (rows + terms));
  for (Index j = 0; j < channels_; ++j) {
    for (Index i = 0; i <= j; ++i) {
      result_.whitener(output(i), output(j)) = scale * covariance_.factor()(i, j);
    }
  }
}

void ArxFit::store_weights(Index regressor) noexcept {
  const Index lag = (regressor - 1) / (channels_ + shape_.inputs);
  const Index input = (regressor - 1) % (channels_ + shape_.inputs) - channels_;
  const Index reading = columns_[regressor] - shape_.reading_column(1, 0);
  for (Index i = 0; i < channels_; ++i) {
    double& weight = regressor == 0 ? result_.offset[output(i)]
                     : input < 0
                         ? result_.reading_weights(reading, output(i))
                         : result_.watermark_weights(lag * shape_.inputs + input, output(i));
    weight = solution_(regressor, i);
  }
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
