#include "guard/watermark/slow_cost.hpp"

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/identification/gram.hpp"

namespace physmark::detail {
namespace {

/// The model misses half of a response whose noise takes this many times its lags to decorrelate.
/// Fitted on slow modes of the first to third order.
constexpr double kSlowLags = 10.0;
/// The number of long means in which an echo is looked for. Fitted on the same.
constexpr Index kSlowMeans = 4;

}  // namespace

SlowCost::SlowCost(const Shape& shape)
    : shape_(shape),
      mean_(shape.outputs + shape.inputs),
      whiteners_(static_cast<std::size_t>(shape.outputs)),
      watermarks_(shape.inputs, kSlowMeans),
      recent_(Vector::Zero(shape.inputs)),
      products_(Matrix::Zero(shape.inputs, shape.outputs)),
      watermark_energy_(Matrix::Zero(shape.inputs, shape.inputs)),
      slow_variance_(Vector::Zero(shape.outputs)),
      whitener_(shape.inputs),
      whitened_(recent_),
      gain_(recent_),
      share_(slow_variance_) {}

void SlowCost::set_hold(Index hold) noexcept {
  assumed_gain_ = kAssumedSlowGain * static_cast<double>(hold);
  std::fill(whiteners_.begin(), whiteners_.end(), Lattice{});
  products_.setZero();
  watermark_energy_.setZero();
  means_ = 0.0;
}

void SlowCost::add(std::span<const double> signals) noexcept {
  mean_.add(signals);
  if (++frames_ < shape_.slow_steps()) return;
  frames_ = 0;
  const auto means = mean_.take();
  const double* watermark = &means[static_cast<std::size_t>(shape_.outputs)];
  if (!Vector::Map(watermark, shape_.inputs).allFinite()) return;
  watermarks_.push(watermark);
  recent_ =
      Matrix::Map(watermarks_.last(kSlowMeans).data(), shape_.inputs, kSlowMeans).rowwise().mean();
  const double keep = 1.0 - static_cast<double>(shape_.slow_steps()) / kCandidateMemory;
  watermark_energy_ = keep * watermark_energy_ + recent_.lazyProduct(recent_.transpose());
  means_ += 1.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    const auto sensor = static_cast<std::size_t>(i);
    const double innovation =
        std::clamp(whiteners_[sensor].whiten(means[sensor]), -kLargestError, kLargestError);
    products_.col(i) = keep * products_.col(i) + innovation * recent_;
  }
}

void SlowCost::prepare(const Gram& gram, const Matrix& cost) noexcept {
  for (Index i = 0; i < shape_.outputs; ++i) {
    // From lag 1, which leaves out the sensor's own noise.
    const double near = gram.autocovariance(i, 1, i);
    const double far = gram.autocovariance(i, shape_.lags, i);
    const double unseen = 1.0 / (1.0 + square(kSlowLags * std::max(0.0, 1.0 - far / near)));
    slow_variance_[i] = near > 0.0 && far > 0.0 ? cost(i, i) * unseen * near : 0.0;
  }
  whitener_.input().matrix() = watermark_energy_;
  whitener_.factorize();
}

double SlowCost::of(ConstMatrixRef root) noexcept {
  // A long mean has 1/steps of a white watermark's variance.
  const double to_mean = 1.0 / static_cast<double>(shape_.slow_steps());
  const auto factor = whitener_.factor().matrix();
  double error = 0.0;
  share_.setZero();
  for (Index j = 0; j < root.cols(); ++j) {
    whitened_.noalias() = factor.transpose().lazyProduct(root.col(j));
    gain_.noalias() = factor.lazyProduct(whitened_);
    error += to_mean * whitened_.squaredNorm();
    for (Index i = 0; i < shape_.outputs; ++i) {
      share_[i] += to_mean * square(products_.col(i).dot(gain_));
    }
  }
  const double assumed = assumed_gain_ * root.squaredNorm();
  const double margin = kOverspendErrors * std::sqrt(error);
  const bool measured = means_ >= kRowsPerRegressor * static_cast<double>(shape_.inputs) &&
                        watermark_energy_.diagonal().maxCoeff() > 0.0 && std::isfinite(margin);
  // Among many sensors, some pass that margin by chance.
  const double chance =
      std::sqrt(square(margin) + 4.0 * error * std::log(static_cast<double>(shape_.outputs)));
  double total = 0.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    const double size = std::sqrt(share_[i]);
    const double most = square(size + margin);
    total +=
        slow_variance_[i] *
        (measured ? std::min(std::max(assumed, size > chance ? share_[i] : 0.0), most) : assumed);
  }
  return total;
}

}  // namespace physmark::detail
