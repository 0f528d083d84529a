#include "guard/watermark/cost_meter.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstddef>
#include <utility>

#include "guard/averages.hpp"
#include "guard/screening/channel_filter.hpp"

namespace physmark::detail {
namespace {

/// The frames that a horizon needs for each of its lags. Derived: its last lag has then seen three
/// quarters of the signs.
constexpr double kFramesPerLag = 4.0;
/// The margin on the most that a reading leaves room for, in standard errors. Fitted on chains of
/// masses and a distillation column.
constexpr double kRoomErrors = 0.5;

/// The number of horizons within so many lags.
Index horizons_in(Index lags) {
  return static_cast<Index>(std::bit_width(static_cast<std::size_t>(lags / CostMeter::kSlice)));
}

/// Levinson's recursion, which returns the variance that the `filter` leaves.
double fit_whitening_filter(ConstVectorRef autocovariance, VectorRef filter) {
  filter.setUnit(0);
  double error = autocovariance[0];
  for (Index order = 1; order < filter.size(); ++order) {
    const double reflection =
        -filter.head(order).dot(autocovariance.segment(1, order).reverse()) / error;
    if (!(std::abs(reflection) < 1.0)) break;
    for (Index i = 0; 2 * i <= order; ++i) {
      const double low = filter[i];
      const double high = filter[order - i];
      filter[i] = low + reflection * high;
      filter[order - i] = high + reflection * low;
    }
    error *= 1.0 - square(reflection);
  }
  return error;
}

}  // namespace

Index CostMeter::whole_horizons(Index lags) {
  return lags < 2 * kSlice ? 0 : kSlice << (horizons_in(lags) - 1);
}

CostMeter::CostMeter(const Shape& shape, Index lags, double memory)
    : lags_(whole_horizons(lags)),
      keep_(1.0 - 1.0 / memory),
      drift_(shape.outputs),
      levels_(kOrder + 1, shape.outputs),
      filters_(kOrder + 1, shape.outputs),
      signs_(2 * lags_, shape.inputs + shape.outputs),
      products_(lags_, shape.outputs * shape.inputs + 1),
      power_(Matrix::Zero(shape.inputs, shape.inputs)),
      covariances_(kOrder + 1, shape.outputs),
      next_{power_, std::vector(static_cast<std::size_t>(horizons_in(lags_)), power_),
            Vector::Zero(horizons_in(lags_))},
      reading_(next_),
      terms_(kSlice + kOrder, shape.inputs),
      whitener_(shape.inputs),
      energy_(power_),
      weighed_terms_(kOrder, shape.inputs),
      covariance_(power_),
      share_(power_) {
  forget();
}

/// Within the range in which sums of products neither overflow nor run slowly.
float CostMeter::single(double value) {
  return std::abs(value) > 1e-15 ? static_cast<float>(std::clamp(value, -1e15, 1e15)) : 0.0F;
}

void CostMeter::forget() noexcept {
  for (Matrix* values : {&levels_, &filters_, &power_, &covariances_}) values->setZero();
  filters_.row(0).setOnes();
  drift_.setZero();
  signs_.setZero();
  products_.setZero();
  scale_ = size_ = weight_ = squared_weight_ = reading_.frames = 0.0;
  colour_gain_ = 1.0;
  filled_ = 0;
  due_in_ = kSlice;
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
  filled_ = std::min(filled_ + 1, lags_);
  newest_ = (newest_ == 0 ? lags_ : newest_) - 1;
  for (Index j = 0; j < p; ++j) signs_(newest_, j) = single(scale_ * signs[j]);
  exponential_average(size_, signs_.row(newest_).head(p).cast<double>().squaredNorm(), kMeanRate);
  // The weights and the fading act on the levels, so that their autocovariance is a true one.
  std::copy_backward(levels_.data(), levels_.data() + levels_.size() - 1,
                     levels_.data() + levels_.size());
  levels_ *= std::sqrt(keep_);
  for (Index i = 0; i < drift_.size(); ++i) {
    // Screening takes off a mean that would hide two thirds of the cost of the slowest answers.
    const float level = signs_(newest_, p + i) = single(signals[i] + drift_[i]);
    drift_[i] += kLevelRate * single(signals[i]) - (1.0 - keep_) * level;
    levels_(0, i) = std::sqrt(weight * size_) * level;
    if (levels_(0, i) == 0.0) continue;
    covariances_.col(i) = keep_ * covariances_.col(i) + levels_(0, i) * levels_.col(i);
  }
  signs_.row(newest_ + lags_) = signs_.row(newest_);
  if (weight * size_ > 0.0) {
    weight_ = keep_ * weight_ + weight * size_;
    squared_weight_ = square(keep_) * squared_weight_ + square(weight * size_);
    if (due_in_ > 0 && size > 0.0) correlate(weight);
  }
  if (due_in_ > 0) return false;
  // The correlations stand still while they are read.
  if (due_in_ == 0) slices_ = (filled_ + kSlice - 1) / kSlice;
  const Index done = -due_in_--;
  if (done % slices_ == 0) refit_filter(done / slices_);
  read_slice(done / slices_, done % slices_ * kSlice);
  if (done + 1 < slices_ * drift_.size()) return false;
  end_reading();
  return true;
}

void CostMeter::correlate(double weight) noexcept {
  --due_in_;
  const Index p = power_.rows();
  const auto signs = signs_.row(newest_).head(p).cast<double>();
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
    const float error = single(std::sqrt(weight / size_) * filters_.col(i).dot(levels_.col(i)));
    for (Index j = 0; j < p; ++j) add_to(i * p + j, keep_, error, j);
    // Every fourth frame tells enough of how long the noise lasts.
    const double keep = i == 0 ? square(square(keep_)) : 1.0;
    if (newest_ % 4 == 0) add_to(products_.cols() - 1, keep, signs_(newest_, p + i), p + i);
  }
}

void CostMeter::refit_filter(Index signal) noexcept {
  terms_.setZero();
  energy_.setZero();
  old_filter_ = filters_.col(signal);
  const double innovation = fit_whitening_filter(covariances_.col(signal), filters_.col(signal));
  // The filter's inverse runs on from the last terms as it would from a few impulses, whose
  // responses have the signal's own covariance.
  decltype(tail_) impulses;
  for (Index j = 0; j < kOrder; ++j) {
    for (Index i = 0; i < kOrder; ++i) {
      impulses(i, j) = i + j < kOrder ? filters_(i + j + 1, signal) : 0.0;
      tail_(i, j) = innovation > 0.0 ? covariances_(std::abs(i - j), signal) / innovation : 0.0;
    }
  }
  tail_ = impulses.lazyProduct(tail_.lazyProduct(impulses).eval()).eval();
}

void CostMeter::read_slice(Index signal, Index first_lag) noexcept {
  terms_.bottomRows<kOrder>() = terms_.topRows<kOrder>();
  for (Index j = 0; j < terms_.cols(); ++j) {
    for (Index row = kSlice - 1, lag = first_lag; row >= 0; --row, ++lag) {
      float& product = products_(lag, signal * terms_.cols() + j);
      const auto earlier = terms_.col(j).segment<kOrder>(row + 1);
      terms_(row, j) = flushed(product - old_filter_.tail<kOrder>().dot(earlier));
      // From now on the sums are those of the new filter's innovation.
      product = single(terms_(row, j) + filters_.col(signal).tail<kOrder>().dot(earlier));
    }
  }
  energy_ += terms_.topRows<kSlice>().transpose().lazyProduct(terms_.topRows<kSlice>());
  if (!std::has_single_bit(static_cast<std::size_t>(first_lag + kSlice))) return;
  Matrix& sum = next_.energies[static_cast<std::size_t>(horizons_in(first_lag))];
  if (signal == 0) sum.setZero();
  weighed_terms_.noalias() = tail_.lazyProduct(terms_.topRows<kOrder>());
  sum += energy_ + terms_.topRows<kOrder>().transpose().lazyProduct(weighed_terms_);
}

void CostMeter::end_reading() noexcept {
  whitener_.input().matrix() = power_;
  whitener_.factorize();
  const auto factor = whitener_.factor().matrix();
  next_.inverse_power.noalias() = factor.lazyProduct(factor.transpose());
  const auto slowness = products_.rightCols<1>();
  for (Index i = 0; i < next_.coherence.size(); ++i) {
    next_.coherence[i] = 2.0 * (slowness.head(kSlice << i) / slowness[0]).squaredNorm() - 1.0;
  }
  const double frames = square(weight_) / squared_weight_;
  next_.frames = frames;
  // Faded sums have up to half the noise of plain ones with the same weight.
  next_.variance = covariances_.row(0).sum() / weight_ / (1.0 + 0.5 * frames * (1.0 - keep_));
  if (!(frames > 0.0 && std::isfinite(next_.variance + energy_.sum()))) return forget();
  std::swap(reading_, next_);
  // Reading then takes under a fifth of the frames.
  due_in_ = slices_ * (4 * drift_.size() + kSlice / 4) + 2 * kSlice;
}

CostMeter::Finding CostMeter::find(const Mix& mix, double least, double errors) noexcept {
  Finding finding;
  if (reading_.frames < kFramesPerLag * kSlice) return finding;
  // While the meter is young the watermark is still growing, and the errors are understated.
  if (reading_.frames < kFramesPerLag * static_cast<double>(lags_)) errors *= 1.5;
  mix.write_covariance(covariance_);
  const double slow_share = (reading_.coherence[1] - reading_.coherence[0]) / kSlice;
  finding.slow_guess =
      std::min(slow_share, 1.0) * reading_.variance * colour_gain_ * covariance_.trace();
  share_.noalias() = square(scale_) * reading_.inverse_power.lazyProduct(covariance_);
  covariance_.noalias() = share_.lazyProduct(reading_.inverse_power);
  // What noise adds at each lag: in all, and along a typical one of the signs.
  const double bias = reading_.variance * share_.trace();
  const double each =
      square(reading_.variance) * share_.cwiseProduct(share_.transpose()).sum() / bias;

  for (Index i = 0; i < horizons_in(kSlice * slices_); ++i) {
    const auto lags = static_cast<double>(kSlice << i);
    if (kFramesPerLag * lags > reading_.frames) break;
    const double resolution = each * std::min(reading_.coherence[i], lags);
    // While the watermark's size changes, the lags do not all see the same signs.
    const double unseen = (lags + static_cast<double>(slices_ * drift_.size())) / reading_.frames;
    const auto error_at = [&](double cost) {
      return std::sqrt((2.0 * lags * bias + 4.0 * cost) * resolution +
                       square(unseen * lags * bias));
    };
    const Matrix& energy = reading_.energies[static_cast<std::size_t>(i)];
    const double cost = std::max(energy.cwiseProduct(covariance_).sum() - lags * bias, 0.0);
    if (!(cost < kLargestValue)) break;
    // The cost of a lightly damped answer grows about as the root of the horizon.
    const double beyond = std::sqrt(static_cast<double>(lags_) / lags);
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
