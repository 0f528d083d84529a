#include "guard/identification/channel_fit.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "guard/averages.hpp"
#include "guard/identification/gram.hpp"
#include "guard/identification/sliced_cholesky.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {
namespace {

/// An input's weights are kept as far as their mean square exceeds this many variances. Fitted on
/// the Tennessee Eastman plant.
constexpr double kWeightPenalty = 5.0;

}  // namespace

ChannelFit::ChannelFit(const Shape& shape)
    : shape_(shape),
      alignment_(shape),
      shared_lines_(Indices::Zero(1 + shape.lags * shape.inputs)),
      shared_(1 + shape.lags * shape.inputs, (shape.lags + 1) * shape.outputs),
      projections_(Matrix::Zero(1 + shape.lags * shape.inputs, shape.lags + 1)),
      own_(shape.lags, 1),
      own_weights_(Matrix::Zero(1, shape.lags)),
      shared_weights_(Matrix::Zero(1, projections_.rows())),
      result_(shape.one_channel()) {}

void ChannelFit::enter(Phase phase, Index position) noexcept {
  phase_ = phase;
  position_ = position;
}

void ChannelFit::start(const Gram& gram) noexcept {
  const double affordable =
      (gram.effective_rows() / kRowsPerRegressor - 3.0) / static_cast<double>(shape_.inputs + 1);
  phase_ = affordable >= 1.0 ? Phase::next : Phase::idle;
  if (!running()) return;
  lags_ = static_cast<Index>(std::min(affordable, static_cast<double>(shape_.lags)));
  factored_ = false;
  channel_ = -1;
}

bool ChannelFit::advance(const Gram& gram, const Sensors& sensors, const DeadTimes& dead_times,
                         Index allowance) noexcept {
  for (Index work = 0; work < allowance;) {
    switch (phase_) {
      case Phase::idle:
        return false;
      case Phase::shared:
        work += factor_shared_column(gram);
        break;
      case Phase::next:
        work += take_next_channel(gram, sensors, dead_times);
        break;
      case Phase::project:
        work += project(gram);
        break;
      case Phase::own:
        work += factor_own_column(gram);
        break;
      case Phase::prune:
        work += prune(gram, sensors);
        break;
      case Phase::solve:
        if (position_ == 0) return finish();
        --position_;
        work += shared_.back_substitute(position_, 1 + result_.lags * shape_.inputs,
                                        shared_weights_, 1);
        break;
    }
  }
  return false;
}

Index ChannelFit::factor_shared_column(const Gram& gram) noexcept {
  if (shared_.looking_ahead()) return shared_.look_ahead();
  const Index j = position_++;
  const Index regressors = shared_size() - j;
  auto column = shared_.column(j);
  for (Index i = 0; i < regressors; ++i) column[i] = gram(shared_line(j + i), shared_line(j));
  // By channel, so that each one's projections are read from few cache lines.
  for (Index output = 0, i = regressors; output < shape_.outputs; ++output) {
    for (Index lag = 0; lag <= lags_; ++lag) {
      column[i++] = gram(shape_.reading_column(lag, output), shared_line(j));
    }
  }
  shared_.eliminate(j);
  if (position_ == shared_size()) enter(Phase::project);
  return shared_.elimination_work(j);
}

Index ChannelFit::take_next_channel(const Gram& gram, const Sensors& sensors,
                                    const DeadTimes& dead_times) noexcept {
  if (++channel_ == shape_.outputs) phase_ = Phase::idle;
  if (!running() || sensors.dead(channel_) || !gram.covers(channel_)) return kCallWork;
  enter(Phase::project);
  if (dead_times.align(channel_, gram, alignment_) || !factored_) {
    for (Index j = 1; j < shared_size(); ++j) {
      shared_lines_[j] = alignment_.column(1 + (j - 1) / shape_.inputs, (j - 1) % shape_.inputs);
    }
    shared_.start(shared_size(), (lags_ + 1) * shape_.outputs);
    factored_ = true;
    enter(Phase::shared);
  }
  result_.set_dead_times(alignment_.dead_times());
  return kCallWork;
}

Index ChannelFit::project(const Gram& gram) noexcept {
  projections_.topLeftCorner(shared_size(), lags_ + 1) =
      shared_.targets().middleRows(channel_ * (lags_ + 1), lags_ + 1).transpose();
  own_.start(lags_, 1);
  residual_ = unexplained(gram, 0, 0);
  best_criterion_ = std::numeric_limits<double>::infinity();
  own_lags_ = 0;
  enter(Phase::own);
  return 2 * kWorkPerEntry * (lags_ + 1) * shared_size();
}

double ChannelFit::unexplained(const Gram& gram, Index lag, Index other) const {
  return gram(shape_.reading_column(lag, channel_), shape_.reading_column(other, channel_)) -
         projections_.col(lag).head(shared_size()).dot(projections_.col(other).head(shared_size()));
}

Index ChannelFit::factor_own_column(const Gram& gram) noexcept {
  const Index j = position_++;
  auto column = own_.column(j);
  for (Index i = j; i < lags_; ++i) column[i - j] = unexplained(gram, i + 1, j + 1);
  column[lags_ - j] = unexplained(gram, 0, j + 1);
  // The subtraction leaves rounding error in proportion to the whole of the channel's energy.
  const Index line = shape_.reading_column(0, channel_);
  column[0] += kRedundantShare * gram(line, line);
  own_.eliminate(j);
  residual_ -= square(own_.targets(j)[0]);

  const double rows = gram.effective_rows();
  const auto terms = static_cast<double>(shared_size() + position_);
  const double residual = std::max(residual_, 0.0) + kLeastResidualShare * gram(line, line);
  const double criterion = std::log(residual) + (rows + terms) / (rows - terms - 2.0);
  if (criterion < best_criterion_) {
    best_criterion_ = criterion;
    best_residual_ = residual;
    own_lags_ = position_;
  }
  if (position_ == lags_) phase_ = own_lags_ > 0 ? Phase::prune : Phase::next;
  return own_.elimination_work(j) + 2 * column.size() * shared_size();
}

Index ChannelFit::prune(const Gram& gram, const Sensors& sensors) noexcept {
  for (Index j = own_lags_ - 1; j >= 0; --j) {
    own_weights_(0, j) = own_.targets(j)[0];
    own_.back_substitute(j, own_lags_, own_weights_, 1);
  }
  auto weights = shared_weights_.row(0).head(shared_size());
  weights = projections_.col(0).head(shared_size());
  for (Index j = 0; j < own_lags_; ++j) {
    weights -= own_weights_(0, j) * projections_.col(j + 1).head(shared_size());
  }

  const double rows = gram.effective_rows();
  const double rounding = square(sensors.filter(channel_).resolution()) / 12.0;
  const double variance =
      std::max(rounding, best_residual_ / gram.weight() * rows /
                             (rows - static_cast<double>(shared_size() + own_lags_)));
  Index kept = 0;
  result_.lags = own_lags_;
  for (Index input = 0; input < shape_.inputs; ++input) {
    const Index lags = prune_input(input, variance * gram.weight() / rows);
    kept += shared_.redundant(1 + input) ? 0 : lags;
    result_.lags = std::max(result_.lags, lags);
  }
  // The error on a new reading exceeds the noise by the weights' own error.
  const double innovation = variance * (1.0 + static_cast<double>(1 + own_lags_ + kept) / rows);
  result_.whitener(0, 0) = 1.0 / std::sqrt(innovation);
  result_.shrink(weights.tail(shared_size() - 1).squaredNorm() / (gram.weight() * innovation), rows,
                 kept);
  enter(Phase::solve, 1 + result_.lags * shape_.inputs);
  return shape_.work_per_step();
}

Index ChannelFit::prune_input(Index input, double weight_variance) noexcept {
  const auto weight = [&](Index lag) -> double& {
    return shared_weights_(0, 1 + lag * shape_.inputs + input);
  };
  Index kept = 0;
  double benefit = 0.0;  // of the lags after the kept ones
  for (Index lag = 0; lag < lags_; ++lag) {
    benefit += square(weight(lag)) - kWeightPenalty * weight_variance;
    if (benefit > 0.0) {
      kept = lag + 1;
      benefit = 0.0;
    }
  }
  for (Index lag = kept; lag < lags_; ++lag) weight(lag) = 0.0;
  return kept;
}

bool ChannelFit::finish() noexcept {
  phase_ = Phase::next;
  const Index watermarks = result_.lags * shape_.inputs;
  result_.offset[0] = shared_weights_(0, 0);
  result_.reading_weights.setZero();
  result_.reading_weights.col(0).head(own_lags_) = own_weights_.row(0).head(own_lags_);
  result_.watermark_weights.setZero();
  result_.watermark_weights.col(0).head(watermarks) = shared_weights_.row(0).segment(1, watermarks);
  return std::isfinite(result_.echo_energy + result_.whitener(0, 0) + result_.offset[0] +
                       result_.reading_weights.sum() + result_.watermark_weights.sum());
}

}  // namespace physmark::detail
