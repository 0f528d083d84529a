#include "guard/identification/arx_fit.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "guard/averages.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

ArxFit::ArxFit(const Shape& shape)
    : shape_(shape),
      sources_(static_cast<std::size_t>(shape.row_length())),
      noise_floor_(Vector::Zero(shape.outputs)),
      factor_(Matrix::Zero(shape.row_length(), shape.row_length() - shape.outputs)),
      factor_row_(Vector::Zero(shape.row_length())),
      residual_(Matrix::Zero(shape.outputs, shape.outputs)),
      best_residual_(residual_),
      covariance_(shape.outputs),
      solution_(Matrix::Zero(shape.outputs, shape.row_length())),
      signature_(Matrix::Zero(shape.lags * shape.outputs, shape.inputs)),
      column_(Vector::Zero(shape.outputs)),
      detection_(Matrix::Zero(shape.inputs, shape.inputs)),
      result_(shape) {}

void ArxFit::enter(Phase phase, Index position) noexcept {
  phase_ = phase;
  position_ = position;
}

void ArxFit::start(const Gram& gram, const Sensors& sensors, Index most_lags) noexcept {
  cancel();
  // A channel that has only just come alive would be fitted exactly, and then trusted too much.
  const double least_presence = std::min(tuning::kLeastPresence * gram.weight(),
                                         tuning::kWellFittedRows * shape_.row_length());
  const auto usable = [&](Index i) {
    const Index line = shape_.reading_column(0, i);
    return !sensors.dead(i) && gram.tally().present[i] >= least_presence && gram(line, line) > 0.0;
  };
  channels_ = 0;
  for (Index i = 0; i < shape_.outputs; ++i) channels_ += usable(i) ? 1 : 0;
  const double rows = gram.effective_rows() - static_cast<double>(channels_ + 2);
  Index lags = most_lags;
  while (lags > 0 &&
         !(tuning::kRowsPerRegressor * static_cast<double>(regressors_for(lags)) <= rows)) {
    --lags;
  }
  if (channels_ == 0 || lags == 0) return;

  auto next = sources_.begin();
  const auto list_channels = [&](Index lag) {
    for (Index i = 0; i < shape_.outputs; ++i) {
      if (usable(i)) *next++ = shape_.reading_column(lag, i);
    }
  };
  *next++ = 0;
  for (Index lag = 1; lag <= lags; ++lag) {
    list_channels(lag);
    for (Index j = 0; j < shape_.inputs; ++j) *next++ = shape_.watermark_column(lag, j);
  }
  list_channels(0);
  regressors_ = regressors_for(lags);

  for (Index j = 0; j < channels_; ++j) {
    const Index line = source(regressors_ + j);
    noise_floor_[j] = square(sensors.filter(line - 1).resolution()) / 12.0;  // uniform rounding
    for (Index i = 0; i < channels_; ++i) residual_(i, j) = gram(source(regressors_ + i), line);
  }
  independent_ = watermark_terms_ = 0;
  best_criterion_ = std::numeric_limits<double>::infinity();
  result_.lags = 0;
  enter(Phase::factor);
}

bool ArxFit::advance(const Gram& gram) noexcept {
  for (Index work = 0; work < shape_.work_per_step();) {
    switch (phase_) {
      case Phase::idle:
        return false;
      case Phase::factor:
        work += factor_column(gram);
        break;
      case Phase::choose:
        work += judge_lags(gram);
        break;
      case Phase::whiten:
        work += whiten(gram);
        break;
      case Phase::solve:
        work += solve_regressor();
        break;
      case Phase::signature:
        work += whiten_signature();
        break;
      case Phase::detection:
        if (position_ == shape_.inputs) return finish(gram);
        work += sum_detection_column();
        break;
    }
  }
  return false;
}

Index ArxFit::factor_column(const Gram& gram) noexcept {
  const Index j = position_++;
  const Index height = regressors_ + channels_ - j;
  auto column = factor_.col(j).segment(j, height);
  for (Index i = 0; i < height; ++i) column[i] = gram(source(j + i), source(j));
  const double energy = column[0];
  factor_row_.head(j) = factor_.row(j).head(j);
  column.noalias() -= factor_.block(j, 0, height, j) * factor_row_.head(j);
  if (column[0] > tuning::kRedundantShare * energy && energy > 0.0) {
    column *= 1.0 / std::sqrt(column[0]);
    for (Index i = 0; i < channels_; ++i) {
      residual_.col(i).head(channels_) -= column[height - channels_ + i] * column.tail(channels_);
    }
    ++independent_;
    watermark_terms_ += source(j) >= shape_.watermark_column(1, 0) ? 1 : 0;
  } else {
    column.setZero();
  }
  if (j > 0 && j % (channels_ + shape_.inputs) == 0) phase_ = Phase::choose;
  return height * (j + 16) + channels_ * channels_ + tuning::kCallWork;
}

void ArxFit::factor_covariance(const Matrix& residual, const Gram& gram, double scale) noexcept {
  auto covariance = covariance_.input().matrix();
  covariance.setZero();
  covariance.topLeftCorner(channels_, channels_) =
      scale / gram.weight() * residual.topLeftCorner(channels_, channels_);
  for (Index i = 0; i < channels_; ++i) {
    const Index line = source(regressors_ + i);
    covariance(i, i) = std::max(covariance(i, i), noise_floor_[i]) +
                       tuning::kLeastResidualShare * gram(line, line) / gram.weight();
  }
  covariance_.factorize();
}

Index ArxFit::judge_lags(const Gram& gram) noexcept {
  factor_covariance(residual_, gram, 1.0);
  const double rows = gram.effective_rows();
  const auto terms = static_cast<double>(independent_);
  const auto channels = static_cast<double>(channels_);
  double criterion = channels * (rows + terms) / (rows - terms - channels - 1.0);
  for (Index i = 0; i < channels_; ++i) criterion -= 2.0 * std::log(covariance_.factor()(i, i));
  if (criterion < best_criterion_) {
    best_criterion_ = criterion;
    best_residual_ = residual_;
    best_independent_ = independent_;
    best_watermark_terms_ = watermark_terms_;
    result_.lags = position_ / (channels_ + shape_.inputs);
  }
  if (position_ < regressors_) {
    phase_ = Phase::factor;
  } else {
    enter(result_.exists() ? Phase::whiten : Phase::idle);
  }
  return shape_.outputs * shape_.outputs * (shape_.outputs + 16) + 3 * tuning::kCallWork;
}

Index ArxFit::whiten(const Gram& gram) noexcept {
  // The error on a new reading exceeds the residual on the rows that were fitted.
  const double rows = gram.effective_rows();
  const auto terms = static_cast<double>(best_independent_);
  factor_covariance(best_residual_, gram, (rows + terms) / (rows - terms));
  result_.whitener.setZero();
  for (Index j = 0; j < channels_; ++j) {
    for (Index i = 0; i <= j; ++i) {
      result_.whitener(source(regressors_ + i) - 1, source(regressors_ + j) - 1) =
          covariance_.factor()(i, j);
    }
  }
  result_.offset.setZero();
  result_.reading_weights.setZero();
  result_.watermark_weights.setZero();
  enter(Phase::solve, regressors_for(result_.lags));
  return shape_.work_per_step();
}

Index ArxFit::solve_regressor() noexcept {
  const Index j = --position_;
  const Index later = regressors_for(result_.lags) - j - 1;
  auto weights = solution_.col(j).head(channels_);
  weights = factor_.col(j).segment(regressors_, channels_);
  weights.noalias() -=
      solution_.block(0, j + 1, channels_, later) * factor_.col(j).segment(j + 1, later);
  weights *= factor_(j, j) > 0.0 ? 1.0 / factor_(j, j) : 0.0;

  const Index first_watermark = shape_.watermark_column(1, 0);
  for (Index i = 0; i < channels_; ++i) {
    const Index output = source(regressors_ + i) - 1;
    if (j == 0) {
      result_.offset[output] = weights[i];
    } else if (source(j) < first_watermark) {
      result_.reading_weights(source(j) - shape_.reading_column(1, 0), output) = weights[i];
    } else {
      result_.watermark_weights(source(j) - first_watermark, output) = weights[i];
    }
  }
  if (j == 0) enter(Phase::signature);
  return (channels_ + 8) * later + tuning::kCallWork;
}

Index ArxFit::whiten_signature() noexcept {
  const Index row = position_++;
  const Index m = shape_.outputs;
  column_ = result_.watermark_weights.row(row);
  signature_.col(row % shape_.inputs).segment(row / shape_.inputs * m, m).noalias() =
      result_.whitener.transpose() * column_;
  if (position_ == result_.lags * shape_.inputs) enter(Phase::detection);
  return m * (m + 8) + tuning::kCallWork;
}

Index ArxFit::sum_detection_column() noexcept {
  const auto signature = signature_.topRows(result_.lags * shape_.outputs);
  detection_.col(position_).noalias() = signature.transpose() * signature.col(position_);
  ++position_;
  return signature.size() + tuning::kCallWork;
}

double ArxFit::echo_overlap(const Gram& gram) const {
  const Index m = shape_.outputs;
  const Index first = shape_.watermark_column(1, 0);
  const Matrix watermark = Matrix::NullaryExpr(
      shape_.inputs, shape_.inputs, [&](Index i, Index j) { return gram(first + i, first + j); });
  Matrix echo = Matrix::Zero(m, m);
  for (Index lag = 0; lag < result_.lags; ++lag) {
    const auto weights = signature_.middleRows(lag * m, m);
    const Matrix weighted = weights.lazyProduct(watermark);
    echo += weighted.lazyProduct(weights.transpose());
  }
  return (echo / echo.trace()).squaredNorm();
}

bool ArxFit::finish(const Gram& gram) noexcept {
  cancel();
  double energy = 0.0;
  const Index first = shape_.watermark_column(1, 0);
  for (Index j = 0; j < shape_.inputs; ++j) {
    for (Index i = 0; i < shape_.inputs; ++i)
      energy += detection_(i, j) * gram(first + i, first + j);
  }
  energy /= gram.weight();
  // With no echo at all, rows·energy is χ² with one degree of freedom for each watermark weight.
  const auto freedom = static_cast<double>(channels_ * best_watermark_terms_);
  const double rows = gram.effective_rows();
  const double excess = rows * energy - freedom;
  const bool significant = excess > tuning::kLeastEchoSignificance * std::sqrt(2.0 * freedom);
  result_.shrinkage = significant ? excess / (rows * energy) : 0.0;
  result_.echo_energy = square(result_.shrinkage) * energy;
  const auto weights = solution_.topLeftCorner(channels_, regressors_for(result_.lags));
  return std::isfinite(result_.echo_energy + weights.sum());
}

}  // namespace physmark::detail
