#include "guard/watermark/cost_meter.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstddef>

#include "guard/screening/channel_filter.hpp"

namespace physmark::detail {
namespace {

/// The frames that a horizon needs for each of its lags. Derived: its last lag has then seen three
/// quarters of the signs.
constexpr double kFramesPerLag = 4.0;
/// The margin on the most that a reading leaves room for, in standard errors. Fitted on chains of
/// masses and a distillation column.
constexpr double kRoomErrors = 0.5;

}  // namespace

CostMeter::CostMeter(const Shape& shape, Index lags, double memory)
    : lags_(lags),
      keep_(1.0 - 1.0 / memory),
      drift_(shape.outputs),
      signs_(2 * lags, shape.inputs + shape.outputs),
      products_(lags, shape.outputs * shape.inputs + 1),
      power_(Matrix::Zero(shape.inputs, shape.inputs)),
      inverse_power_(power_),
      energies_(Matrix::Zero(power_.size(), static_cast<Index>(std::bit_width(
                                                static_cast<std::size_t>(lags / kFirstHorizon))))),
      coherence_(Vector::Zero(energies_.cols())),
      whitener_(shape.inputs),
      next_energies_(energies_),
      covariance_(power_),
      share_(power_) {
  forget();
}

/// Within the range in which sums of products neither overflow nor run slowly.
float CostMeter::single(double value) {
  return std::abs(value) > 1e-15 ? static_cast<float>(std::clamp(value, -1e15, 1e15)) : 0.0F;
}

void CostMeter::forget() noexcept {
  power_.setZero();
  drift_.setZero();
  signs_.setZero();
  products_.setZero();
  scale_ = size_ = squares_ = weight_ = squared_weight_ = frames_ = 0.0;
  colour_gain_ = 1.0;
  due_in_ = kFirstHorizon;
}

void CostMeter::expect(double growth) noexcept {
  if (!(growth > 0.0 && growth * colour_gain_ < kLargestValue)) return;
  scale_ *= std::sqrt(growth);
  colour_gain_ *= growth;
}

bool CostMeter::add(const Vector& signals, ConstVectorRef signs, double weight) noexcept {
  const double size = signs.norm();
  if (scale_ == 0.0 && size > 1.0 / kLargestValue) scale_ = 1.0 / size;
  if (lags_ == 0 || scale_ == 0.0) return false;
  const Index p = signs.size();
  newest_ = (newest_ == 0 ? lags_ : newest_) - 1;
  for (Index j = 0; j < p; ++j) signs_(newest_, j) = single(scale_ * signs[j]);
  exponential_average(size_, signs_.row(newest_).head(p).cast<double>().squaredNorm(), kMeanRate);
  for (Index i = 0; i < drift_.size(); ++i) {
    // Screening takes off a mean that would hide two thirds of the cost of the slowest answers.
    const float level = signs_(newest_, p + i) = single(signals[i] + drift_[i]);
    drift_[i] += kLevelRate * single(signals[i]) - (1.0 - keep_) * level;
  }
  signs_.row(newest_ + lags_) = signs_.row(newest_);
  if (due_in_ > 0) {
    if (weight * size_ * size > 0.0) correlate(weight);
    return false;
  }
  // The sums stand still while they are read.
  read_input(-due_in_--);
  if (-due_in_ < p) return false;
  end_reading();
  return true;
}

void CostMeter::correlate(double weight) noexcept {
  --due_in_;
  const Index p = power_.rows();
  const auto signs = signs_.row(newest_).head(p).cast<double>();
  const auto levels = signs_.row(newest_).tail(drift_.size()).cast<double>();
  weight_ = keep_ * weight_ + weight * size_;
  squared_weight_ = square(keep_) * squared_weight_ + square(weight * size_);
  squares_ = flushed(keep_ * squares_) + weight * size_ * levels.squaredNorm();
  // By columns, since a product would copy the cast to the heap.
  for (Index j = 0; j < p; ++j) {
    power_.col(j) = keep_ * power_.col(j) + weight * (signs[j] * signs.transpose());
  }
  const auto add_to = [&](Index column, double keep, float factor, Index signal) {
    // A dead signal's sums must not fade into subnormal numbers.
    if (factor == 0.0F) return;
    products_.col(column) = static_cast<float>(keep) * products_.col(column) +
                            factor * signs_.col(signal).segment(newest_, lags_);
  };
  for (Index i = 0; i < drift_.size(); ++i) {
    for (Index j = 0; j < p; ++j) add_to(i * p + j, keep_, single(weight * levels[i]), j);
    // Every fourth frame tells enough of how long the noise lasts.
    const double keep = i == 0 ? square(square(keep_)) : 1.0;
    if (newest_ % 4 == 0) add_to(products_.cols() - 1, keep, single(levels[i]), p + i);
  }
}

void CostMeter::read_input(Index input) noexcept {
  const Index p = power_.rows();
  for (Index other = 0; other < p; ++other) {
    double energy = 0.0;
    for (Index horizon = 0, first = 0; horizon < energies_.cols(); ++horizon) {
      const auto lags = products_.middleRows(first, (kFirstHorizon << horizon) - first);
      for (Index i = 0; i < drift_.size(); ++i)
        energy += lags.col(i * p + input).dot(lags.col(i * p + other));
      next_energies_(input * p + other, horizon) = energy;
      first += lags.rows();
    }
  }
}

void CostMeter::end_reading() noexcept {
  energies_.swap(next_energies_);
  whitener_.input().matrix() = power_;
  whitener_.factorize();
  const auto factor = whitener_.factor().matrix();
  inverse_power_.noalias() = factor.lazyProduct(factor.transpose());
  const auto slowness = products_.rightCols<1>();
  for (Index i = 0; i < coherence_.size(); ++i) {
    coherence_[i] = 2.0 * (slowness.head(kFirstHorizon << i) / slowness[0]).squaredNorm() - 1.0;
  }
  frames_ = square(weight_) / squared_weight_;
  // Faded sums have up to half the noise of plain ones with the same weight.
  variance_ = squares_ / weight_ / (1.0 + 0.5 * frames_ * (1.0 - keep_));
  // Reading then takes under a fifth of the frames.
  due_in_ = 4 * power_.rows() + lags_ / 4 + 2 * kFirstHorizon;
  if (!(frames_ > 0.0 && std::isfinite(variance_ + energies_.sum()))) forget();
}

CostMeter::Finding CostMeter::find(const Mix& mix, double least, double errors) noexcept {
  Finding finding;
  if (frames_ < kFramesPerLag * kFirstHorizon) return finding;
  // While the meter is young the watermark is still growing, and the errors are understated.
  if (frames_ < kFramesPerLag * static_cast<double>(lags_)) errors *= 1.5;
  mix.write_covariance(covariance_);
  const double slow_share = std::min((coherence_[1] - coherence_[0]) / kFirstHorizon, 1.0);
  finding.slow_guess = slow_share * variance_ * colour_gain_ * covariance_.trace();
  share_.noalias() = square(scale_) * inverse_power_.lazyProduct(covariance_);
  covariance_.noalias() = share_.lazyProduct(inverse_power_);
  // What noise adds at each lag: in all, and along a typical one of the signs.
  const double bias = variance_ * share_.trace();
  const double each = square(variance_) * share_.cwiseProduct(share_.transpose()).sum() / bias;

  for (Index i = 0; i < energies_.cols(); ++i) {
    const auto lags = static_cast<double>(kFirstHorizon << i);
    const double cost = std::max(energies_.col(i).dot(covariance_.reshaped()) - lags * bias, 0.0);
    if (kFramesPerLag * lags > frames_ || !(cost < kLargestValue)) break;
    const double resolution = each * std::min(coherence_[i], lags);
    // While the watermark's size changes, the lags do not all see the same signs.
    const double unseen = (lags + static_cast<double>(power_.rows())) / frames_;
    const auto error_at = [&](double cost) {
      return std::sqrt((2.0 * lags * bias + 4.0 * cost) * resolution +
                       square(unseen * lags * bias));
    };
    // The cost of a lightly damped answer grows about as the root of the horizon, and that
    // of a slow one faster.
    const double beyond = std::pow(static_cast<double>(lags_) / lags, 0.5 + 0.25 * slow_share);
    if (i > 1)
      finding.most = std::min(finding.most, beyond * (cost + kRoomErrors * error_at(cost)));
    // Laurent and Massart's bound, since a sum of a few squares is far from normal.
    if (!(cost > least + errors * error_at(least) + square(errors) * resolution)) continue;
    finding.answer = {cost, error_at(cost), resolution};
    least = cost;
  }
  return finding;
}

}  // namespace physmark::detail
