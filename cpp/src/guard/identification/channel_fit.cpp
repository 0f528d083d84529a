#include "guard/identification/channel_fit.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {
namespace {

/// An input's weights are kept as far as their mean square exceeds this many variances. Fitted on
/// the Tennessee Eastman plant.
constexpr double kWeightPenalty = 5.0;

}  // namespace

ChannelFit::ChannelFit(const Shape& shape)
    : shape_(shape),
      taps_(Indices::Zero(shape.inputs)),
      columns_(Indices::Zero(shape.row_length())),
      projections_(Matrix::Zero(1 + shape.lags * shape.inputs, shape.lags + 1)),
      own_factor_(Vector::Zero(SlicedCholesky::entries(shape.lags, 1))),
      shared_weights_(Matrix::Zero(projections_.rows(), 1)),
      result_(shape.one_channel()) {}

void ChannelFit::run(Slices& slices, const FitData& data, Index channel) noexcept {
  const Gram& gram = data.rows;
  slices.piece(kWorkPerEntry * shape_.row_length(), [&] { choose_columns(data, channel); });
  slices.when(lags_ > 0, [&] {
    const Index size = shared_size();
    const SlicedCholesky shared(data.workspace, size, (lags_ + 1) * shape_.outputs);
    slices.when(!factored_, [&] {
      factored_ = true;
      shared.factor(slices, 2 * kWorkPerEntry,
                    [&](Index i, Index j) { return gram(columns_[i], columns_[j]); });
    });
    slices.items(size, kWorkPerEntry * lags_, [&](Index j) {
      projections_.row(j).head(lags_ + 1) =
          shared.targets(j).segment(channel * (lags_ + 1), lags_ + 1);
    });

    // The reading itself, at lag 0, stands beneath the lags from 1.
    const SlicedCholesky own(own_factor_, lags_, 1);
    own.factor(slices, size + 2 * kWorkPerEntry, [&](Index i, Index j) {
      return unexplained(gram, channel, i < lags_ ? i + 1 : 0, j + 1);
    });
    slices.piece(lags_ * kCallWork / 4, [&] { choose_own_lags(gram, channel, own); });
    own.solve(slices, own_lags_, result_.reading_weights);
    slices.piece(size * (lags_ + kWorkPerEntry), [&] { prune(data, channel, shared); });
    shared.back_substitute(slices, 1 + result_.lags * shape_.inputs, shared_weights_, 1);
    slices.piece(kWorkPerEntry * size, [&] { store_weights(); });
  });
}

void ChannelFit::choose_columns(const FitData& data, Index channel) noexcept {
  const Index p = shape_.inputs;
  result_.lags = 0;
  result_.clear_weights();
  factored_ &= channel > 0;
  lags_ = data.usable(channel) ? data.lags(1, p, shape_.lags) : 0;
  if (lags_ == 0) return;
  factored_ &= !data.dead_times.align(channel, data.rows, taps_, result_);
  Index next = 1;
  for (Index lag = 1; lag <= lags_; ++lag) {
    for (Index j = 0; j < p; ++j) columns_[next++] = shape_.tap_column(lag, taps_[j]);
  }
  // By channel, so that each one's projections are read from few cache lines.
  for (Index i = 0; i < shape_.outputs; ++i) {
    for (Index lag = 0; lag <= lags_; ++lag) columns_[next++] = shape_.reading_column(lag, i);
  }
}

double ChannelFit::unexplained(const Gram& gram, Index channel, Index lag, Index other) const {
  const double whole =
      gram(shape_.reading_column(lag, channel), shape_.reading_column(other, channel));
  // The subtraction leaves rounding error in proportion to the whole of the channel's energy.
  return (lag == other ? 1.0 + kRedundantShare : 1.0) * whole -
         dot(&projections_(0, lag), &projections_(0, other), shared_size());
}

void ChannelFit::choose_own_lags(const Gram& gram, Index channel,
                                 const SlicedCholesky& own) noexcept {
  const Index column = shape_.reading_column(0, channel);
  const double rows = gram.effective_rows();
  double left = unexplained(gram, channel, 0, 0);
  double best_criterion = kInfinity;
  own_lags_ = 0;
  for (Index lags = 1; lags <= lags_; ++lags) {
    left -= square(own.targets(lags - 1)[0]);
    const auto terms = static_cast<double>(shared_size() + lags);
    const double residual = std::max(left, 0.0) + kLeastResidualShare * gram(column, column);
    const double criterion = std::log(residual) + (rows + terms) / (rows - terms - 2.0);
    if (!(criterion < best_criterion)) continue;
    best_criterion = criterion;
    residual_ = residual;
    own_lags_ = lags;
  }
}

void ChannelFit::prune(const FitData& data, Index channel, const SlicedCholesky& shared) noexcept {
  if (own_lags_ == 0) return;
  auto weights = shared_weights_.col(0).head(shared_size());
  weights = projections_.col(0).head(shared_size());
  for (Index j = 0; j < own_lags_; ++j) {
    weights -= result_.reading_weights(j, 0) * projections_.col(j + 1).head(shared_size());
  }

  const double rows = data.rows.effective_rows();
  const double weight = data.rows.weight();
  const double freedom = rows - static_cast<double>(shared_size() + own_lags_);
  const double variance = std::max(data.rounding(channel), residual_ / weight * rows / freedom);
  Index kept = 0;
  result_.lags = own_lags_;
  for (Index input = 0; input < shape_.inputs; ++input) {
    const Index lags = prune_input(input, variance * weight / rows);
    kept += shared.redundant(1 + input) ? 0 : lags;
    result_.lags = std::max(result_.lags, lags);
  }
  // The error on a new reading exceeds the noise by the weights' own error.
  const double innovation = variance * (1.0 + static_cast<double>(1 + own_lags_ + kept) / rows);
  result_.whitener(0, 0) = 1.0 / std::sqrt(innovation);
  result_.shrink(weights.tail(shared_size() - 1).squaredNorm() / (weight * innovation), rows, kept);
}

Index ChannelFit::prune_input(Index input, double weight_variance) noexcept {
  if (!in_force("pruned weights")) return lags_;
  const auto weight = [&](Index lag) -> double& {
    return shared_weights_(1 + lag * shape_.inputs + input, 0);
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

void ChannelFit::store_weights() noexcept {
  const Index watermarks = result_.lags * shape_.inputs;
  result_.offset[0] = shared_weights_(0, 0);
  result_.watermark_weights.col(0).head(watermarks) = shared_weights_.col(0).segment(1, watermarks);
  result_.drop_unless_finite();
}

}  // namespace physmark::detail
