#include "guard/identification/arx_fit.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "guard/averages.hpp"
#include "guard/identification/gram.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

ArxFit::ArxFit(const Shape& shape)
    : shape_(shape),
      alignment_(shape),
      sources_(static_cast<std::size_t>(shape.row_length())),
      noise_floor_(Vector::Zero(shape.outputs)),
      factor_(shape.row_length() - shape.outputs, shape.outputs),
      residual_(Matrix::Zero(shape.outputs, shape.outputs)),
      best_residual_(residual_),
      covariance_(shape.outputs),
      solution_(Matrix::Zero(shape.outputs, shape.row_length())),
      signature_(Matrix::Zero(shape.lags * shape.outputs, shape.inputs)),
      column_(Vector::Zero(shape.outputs)),
      result_(shape) {}

void ArxFit::enter(Phase phase, Index position) noexcept {
  phase_ = phase;
  position_ = position;
}

void ArxFit::start(const Gram& gram, const Sensors& sensors, const DeadTimes& dead_times,
                   Index most_lags) noexcept {
  cancel();
  const auto usable = [&](Index i) { return !sensors.dead(i) && gram.covers(i); };
  channels_ = 0;
  for (Index i = 0; i < shape_.outputs; ++i) channels_ += usable(i) ? 1 : 0;
  const double rows = gram.effective_rows() - static_cast<double>(channels_ + 2);
  Index lags = most_lags;
  while (lags > 0 && !(kRowsPerRegressor * static_cast<double>(regressors_for(lags)) <= rows)) {
    --lags;
  }
  if (channels_ == 0 || lags == 0) return;

  dead_times.align(std::nullopt, gram, alignment_);
  result_.set_dead_times(alignment_.dead_times());
  auto next = sources_.begin();
  const auto list_channels = [&](Index lag) {
    for (Index i = 0; i < shape_.outputs; ++i) {
      if (usable(i)) *next++ = shape_.reading_column(lag, i);
    }
  };
  *next++ = 0;
  for (Index lag = 1; lag <= lags; ++lag) {
    list_channels(lag);
    for (Index j = 0; j < shape_.inputs; ++j) *next++ = alignment_.column(lag, j);
  }
  list_channels(0);
  regressors_ = regressors_for(lags);
  factor_.start(regressors_, channels_);

  for (Index j = 0; j < channels_; ++j) {
    const Index line = source(regressors_ + j);
    noise_floor_[j] = square(sensors.filter(line - 1).resolution()) / 12.0;  // uniform rounding
    for (Index i = 0; i < channels_; ++i) residual_(i, j) = gram(source(regressors_ + i), line);
  }
  independent_ = watermark_terms_ = 0;
  energy_ = 0.0;
  best_criterion_ = std::numeric_limits<double>::infinity();
  result_.lags = 0;
  enter(Phase::factor);
}

bool ArxFit::advance(const Gram& gram, Index allowance) noexcept {
  for (Index work = 0; work < allowance;) {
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
      case Phase::energy:
        if (position_ == result_.lags * shape_.inputs) return finish(gram);
        work += sum_energy(gram);
        break;
    }
  }
  return false;
}

Index ArxFit::factor_column(const Gram& gram) noexcept {
  if (factor_.looking_ahead()) return factor_.look_ahead();
  const Index j = position_++;
  auto column = factor_.column(j);
  const Index height = column.size();
  for (Index i = 0; i < height; ++i) column[i] = gram(source(j + i), source(j));
  if (factor_.eliminate(j)) {
    for (Index i = 0; i < channels_; ++i) {
      residual_.col(i).head(channels_) -= column[height - channels_ + i] * column.tail(channels_);
    }
    ++independent_;
    watermark_terms_ += source(j) >= shape_.watermark_column(1, 0) ? 1 : 0;
  }
  if (j > 0 && j % (channels_ + shape_.inputs) == 0) phase_ = Phase::choose;
  return factor_.elimination_work(j) + channels_ * channels_;
}

void ArxFit::factor_covariance(const Matrix& residual, const Gram& gram, double scale) noexcept {
  auto covariance = covariance_.input().matrix();
  covariance.setZero();
  covariance.topLeftCorner(channels_, channels_) =
      scale / gram.weight() * residual.topLeftCorner(channels_, channels_);
  for (Index i = 0; i < channels_; ++i) {
    const Index line = source(regressors_ + i);
    covariance(i, i) = std::max(covariance(i, i), noise_floor_[i]) +
                       kLeastResidualShare * gram(line, line) / gram.weight();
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
  return shape_.outputs * shape_.outputs * (shape_.outputs + 16) + 3 * kCallWork;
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
  auto weights = solution_.col(j).head(channels_);
  weights = factor_.targets(j);
  const Index work = factor_.back_substitute(j, regressors_for(result_.lags), solution_, channels_);

  const Index lag = (j - 1) / (channels_ + shape_.inputs);
  const Index input = (j - 1) % (channels_ + shape_.inputs) - channels_;
  for (Index i = 0; i < channels_; ++i) {
    const Index output = source(regressors_ + i) - 1;
    if (j == 0) {
      result_.offset[output] = weights[i];
    } else if (input < 0) {
      result_.reading_weights(source(j) - shape_.reading_column(1, 0), output) = weights[i];
    } else {
      result_.watermark_weights(lag * shape_.inputs + input, output) = weights[i];
    }
  }
  if (j == 0) enter(Phase::signature);
  return work;
}

Index ArxFit::whiten_signature() noexcept {
  const Index row = position_++;
  const Index m = shape_.outputs;
  column_ = result_.watermark_weights.row(row);
  signature_.col(row % shape_.inputs).segment(row / shape_.inputs * m, m).noalias() =
      result_.whitener.transpose() * column_;
  if (position_ == result_.lags * shape_.inputs) enter(Phase::energy);
  return m * (2 * m + 8) + kCallWork;
}

Index ArxFit::sum_energy(const Gram& gram) noexcept {
  const Index m = shape_.outputs;
  const Index p = shape_.inputs;
  const Index row = position_++;
  const Index line = alignment_.column(1 + row / p, row % p);
  column_.setZero();
  for (Index lag = 0, other = 0; other <= row; ++lag) {
    for (Index j = 0; j < p && other <= row; ++j, ++other) {
      const double product = gram(line, alignment_.column(1 + lag, j));
      column_ += (other == row ? product : 2.0 * product) * signature_.col(j).segment(lag * m, m);
    }
  }
  energy_ += column_.dot(signature_.col(row % p).segment(row / p * m, m));
  return (row + 1) * (m + 4 * kWorkPerEntry);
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

bool ArxFit::finish(const Gram& gram) noexcept {
  cancel();
  result_.shrink(energy_ / gram.weight(), gram.effective_rows(), channels_ * best_watermark_terms_);
  const auto weights = solution_.topLeftCorner(channels_, regressors_for(result_.lags));
  return std::isfinite(result_.echo_energy + weights.sum());
}

}  // namespace physmark::detail
