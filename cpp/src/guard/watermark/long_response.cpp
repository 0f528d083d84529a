#include "guard/watermark/long_response.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/screening/channel_filter.hpp"

namespace physmark::detail {
namespace {

/// The lags that are measured. Derived: they hold 98% of the cost of a time constant of 1,000
/// frames.
constexpr Index kLongLags = 2048;
/// The most sums that are kept. A large plant gets fewer lags, to stay within 2 MB.
constexpr Index kMostProducts = Index{1} << 19;
/// The lags are summed up to this many ends, each half as far as the next.
constexpr Index kOctaves = 5;
/// The fewest pairs that a frame updates. Derived: all those of a plant with two inputs and two
/// sensors.
constexpr Index kLeastPairs = 4;
/// Rate at which the sums fade, per update. Derived: their relative error is then under 5%.
constexpr double kLongRate = 1.0 / 32768;
/// The late share of the model's response above which it is measured. Derived: one that does not
/// decay has a quarter of its cost in the last quarter of the lags.
constexpr double kLeastLateShare = 0.2;
/// The excess over the model's cost that is believed, in standard errors.
constexpr double kExcessErrors = 3.0;
/// The frames between two readings of a pair's sums. Each takes as long as an update.
constexpr Index kFramesPerReading = 8;

/// In single precision, within the range in which sums of products neither overflow nor run slowly.
float single(double value) {
  return std::abs(value) > 1e-12 ? static_cast<float>(std::clamp(value, -1e12, 1e12)) : 0.0F;
}

Index affordable_lags(const Shape& shape, Index pairs) {
  const Index lags = std::min(kLongLags, kMostProducts / pairs);
  return lags >> kOctaves > 0 && lags > 2 * shape.lags ? lags : 0;
}

/// R, with RRᵀ = X_yy.
Matrix root_of(const Matrix& cost, Index m) {
  Whitener whitener(m);
  whitener.input().matrix() = cost.topLeftCorner(m, m);
  whitener.factorize();
  return cost.topLeftCorner(m, m).lazyProduct(whitener.factor().matrix());
}

}  // namespace

LongResponse::LongResponse(const Shape& shape, const Matrix& cost)
    : n_signs_(shape.inputs),
      pairs_(shape.outputs * n_signs_),
      lags_(affordable_lags(shape, pairs_)),
      pairs_per_frame_(std::min(pairs_, std::max(kLeastPairs, shape.work_per_step() / kLongLags))),
      root_(lags_ > 0 ? root_of(cost, shape.outputs) : Matrix()),
      whitener_(lags_ > 0 ? n_signs_ : 1),
      drift_(shape.outputs),
      levels_(shape.outputs, 3),
      signs_(2 * lags_, n_signs_),
      power_(kOctaves, n_signs_),
      products_(Eigen::MatrixXf::Zero(lags_, pairs_)),
      weights_(lags_ > 0 ? pairs_ : 0),
      noise_(kOctaves, weights_.size()),
      squares_(kOctaves, weights_.size()),
      bias_(kOctaves, weights_.size()) {
  forget();
}

Index LongResponse::end_of(Index octave) const { return lags_ >> (kOctaves - 1 - octave); }

void LongResponse::forget() noexcept {
  for (Vector* values : {&drift_, &weights_}) values->setZero();
  for (Matrix* values : {&levels_, &power_, &noise_, &squares_, &bias_}) values->setZero();
  signs_.setZero();
  frames_ = frames_to_wait_ = 0;
  measuring_ = false;
  expected_ = unit_ = age_ = 0.0;
  factor_ = 1.0;
}

void LongResponse::expect(const Mix& mix, double cost, double late_cost) noexcept {
  expected_ = cost > 0.0 && cost < kLargestValue ? cost : 0.0;
  measuring_ =
      lags_ > 0 && expected_ > 0.0 && (late_cost > kLeastLateShare * cost || factor_ > 1.0);
  if (measuring_ && unit_ == 0.0) unit_ = std::sqrt(expected_);
  if (unit_ == 0.0) return;
  mix.write_covariance(whitener_.input().matrix());
  whitener_.factorize();
}

void LongResponse::add(std::span<const double> readings, std::span<const double> drawn) noexcept {
  if (unit_ == 0.0) return;
  newest_ = (newest_ == 0 ? lags_ : newest_) - 1;
  const double size = std::sqrt(expected_) / unit_;
  for (Index j = 0; j < n_signs_; ++j) {
    const double sign = whitener_.factor().matrix().col(j).dot(Vector::Map(drawn.data(), n_signs_));
    signs_(newest_, j) = single(size * sign);
    for (Index octave = 0; octave < kOctaves; ++octave) {
      const double change =
          square(signs_(newest_, j)) - square(signs_(newest_ + end_of(octave), j));
      power_(octave, j) = std::max(power_(octave, j) + change, 0.0);
    }
    signs_(newest_ + lags_, j) = signs_(newest_, j);
  }
  frames_to_wait_ = std::max<Index>(frames_to_wait_ - 1, 0);
  if (!measuring_ || frames_to_wait_ > 0) return;
  restore_levels(readings);
  for (Index i = 0; i < pairs_per_frame_; ++i) {
    correlate(next_pair_);
    if (++next_pair_ == pairs_) next_pair_ = 0;
  }
  if (++frames_ % kFramesPerReading == 0) sum_squares(frames_ / kFramesPerReading % pairs_);
}

/// Screening takes off a mean that would hide two thirds of the cost of the slowest responses.
void LongResponse::restore_levels(std::span<const double> readings) noexcept {
  levels_.col(2) = levels_.col(1);
  levels_.col(1) = levels_.col(0);
  for (Index i = 0; i < drift_.size(); ++i) {
    const double deviation = readings[static_cast<std::size_t>(i)];
    if (std::isnan(deviation)) continue;
    levels_(i, 0) = deviation + drift_[i];
    drift_[i] = flushed(drift_[i] + kLevelRate * deviation - kLongRate * levels_(i, 0));
  }
  const double rate = young_rate(age_, kLongRate);
  const auto weights = root_.diagonal().array().square();
  for (Index lag = 0; lag < 3; ++lag) {
    const double product = (weights * levels_.col(0).array() * levels_.col(lag).array()).sum();
    exponential_average(autocovariance_[lag], product, rate);
  }
}

void LongResponse::correlate(Index pair) noexcept {
  const float reading = single(root_.col(pair / n_signs_).dot(levels_.col(0)) / unit_);
  const auto signs = signs_.col(pair % n_signs_).segment(newest_, lags_);
  // With no weight yet, the sums are those from before `forget`.
  const double keep = weights_[pair] > 0.0 ? 1.0 - kLongRate : 0.0;
  products_.col(pair) = static_cast<float>(keep) * products_.col(pair) + reading * signs;
  const auto power = power_.col(pair % n_signs_);
  weights_[pair] = keep * weights_[pair] + power[kOctaves - 1] / static_cast<double>(lags_);
  noise_.col(pair) = square(keep) * noise_.col(pair) + square(reading) * power;
}

void LongResponse::sum_squares(Index pair) noexcept {
  if (!(weights_[pair] > 0.0)) return;
  const auto to_coefficient = static_cast<float>(1.0 / weights_[pair]);
  double sum = 0.0;
  for (Index octave = 0, first = 0; octave < kOctaves; first = end_of(octave++)) {
    const auto products = products_.col(pair).segment(first, end_of(octave) - first);
    squares_(octave, pair) = sum += (to_coefficient * products).squaredNorm();
  }
  bias_.col(pair) = noise_.col(pair) / square(weights_[pair]);
}

void LongResponse::estimate() noexcept {
  if (!measuring_ || frames_ < kFramesPerReading * pairs_ || !(bias_.sum() > 0.0)) return;
  // At worst, all the noise that is not white lies in one narrow band, and adds up over the lags.
  const double narrow = autocovariance_.tail(2).cwiseAbs().maxCoeff() / autocovariance_[0];
  const double turns = static_cast<double>(pairs_) / static_cast<double>(pairs_per_frame_);
  const auto error = [&](Index octave, double cost) {
    const auto lags = static_cast<double>(end_of(octave));
    const double bias = bias_.row(octave).sum();
    const double freedom = static_cast<double>(n_signs_) / (square(narrow) / turns + 1.0 / lags);
    return std::sqrt(2.0 * bias * (bias + 2.0 * std::max(cost, 0.0)) / freedom);
  };
  double cost = 0.0;
  double last_octave = 0.0;
  double shown = 0.0;  // the most that stands out from the model's cost
  for (Index octave = 0; octave < kOctaves; ++octave) {
    last_octave = squares_.row(octave).sum() - bias_.row(octave).sum() - cost;
    cost += last_octave;
    if (cost > 1.0 + kExcessErrors * error(octave, 1.0)) shown = std::max(shown, cost);
  }
  // A response that has not ended within the lags is taken to go on for half an octave's worth.
  const double most = cost + 0.5 * std::max(last_octave, 0.0) + error(kOctaves - 1, cost);
  if (!(most < kLargestValue)) return;
  factor_ = shown > 0.0 ? std::max(shown, most) : std::clamp(most, 1.0, factor_);
}

}  // namespace physmark::detail
