#pragma once

#include <algorithm>
#include <cmath>

#include "common/dense.hpp"
#include "guard/averages.hpp"

namespace physmark::detail {

/// Under a cap, the watermark's largest value over its root mean square. Larger values are clipped.
/// Derived: a Gaussian signal then keeps 95% of its echo.
inline constexpr double kCrestFactor = 2.0;

/// A watermark under a budget: U = (1 − e)·zzᵀ + e·FFᵀ, where each of the two parts would spend
/// the budget alone. A filter of unit energy colours both.
struct Mix {
  Mix(Index n_inputs, Index taps)
      : direction(Vector::Zero(n_inputs)),
        spread(Matrix::Zero(n_inputs, n_inputs)),
        colour(Vector::Identity(taps, 1)) {}

  /// Whether no draw can overflow.
  [[nodiscard]] bool bounded() const {
    return direction.cwiseAbs().sum() + spread.cwiseAbs().sum() < kLargestValue &&
           exploring >= 0.0 && exploring <= 1.0 && colour.norm() < 2.0;
  }
  /// The largest value of an input, or one that it seldom passes.
  [[nodiscard]] double reach(Index input) const {
    const double along = std::sqrt(1.0 - exploring) * std::abs(direction[input]);
    const auto across = spread.row(input);
    const double peak = colour.lpNorm<1>() * (along + std::sqrt(exploring) * across.lpNorm<1>());
    return std::min(peak,
                    kCrestFactor * std::sqrt(square(along) + exploring * across.squaredNorm()));
  }
  /// Scales down each input whose reach is beyond its `amplitude`.
  void limit_to(const Vector& amplitude) noexcept {
    for (Index j = 0; j < direction.size() && amplitude[j] < kInfinity; ++j) {
      const double scale = amplitude[j] / reach(j);
      if (!(scale < 1.0)) continue;
      direction[j] *= scale;
      spread.row(j) *= scale;
    }
  }
  void scale_power(double factor) noexcept {
    direction *= std::sqrt(factor);
    spread *= std::sqrt(factor);
  }

  void write_covariance(Matrix& covariance) const noexcept {
    covariance = (1.0 - exploring) * direction.lazyProduct(direction.transpose()) +
                 exploring * spread.lazyProduct(spread.transpose());
  }
  /// zᵀMz.
  [[nodiscard]] double weigh_direction(const Matrix& matrix) const {
    return direction.dot(matrix.lazyProduct(direction));
  }
  /// tr(FᵀMF).
  [[nodiscard]] double weigh_spread(const Matrix& matrix) const {
    return spread.cwiseProduct(matrix.lazyProduct(spread)).sum();
  }
  /// tr(U·M).
  [[nodiscard]] double weigh(const Matrix& matrix) const {
    return (1.0 - exploring) * weigh_direction(matrix) + exploring * weigh_spread(matrix);
  }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.exploring);
    archive.numbers(self.direction);
    archive.numbers(self.spread);
    if (archive.version() > 1) archive.numbers(self.colour);
    archive.require(self.bounded(), "the watermark is out of range");
  }

  Vector direction;        // z, which detects most
  Matrix spread;           // F, which explores every input
  Vector colour;           // f
  double exploring = 1.0;  // e
};

}  // namespace physmark::detail
