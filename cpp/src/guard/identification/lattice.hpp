#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "guard/averages.hpp"

namespace physmark::detail {

/// Whitens one signal as it comes, with no fit to wait for: a lattice predictor whose reflection
/// coefficients follow Burg's rule.
class Lattice {
 public:
  /// Returns the innovation of `value`, in its standard deviations. That of NaN is zero.
  double whiten(double value) noexcept {
    if (std::isnan(value)) return 0.0;
    Stages forward{};
    const Stages backward = backward_;
    double error = backward_[0] = value;
    for (std::size_t n = 0; n < kOrder; ++n) {
      forward[n] = error;
      if (n + 1 < kOrder) backward_[n + 1] = backward[n] - reflection_[n] * error;
      error -= reflection_[n] * backward[n];
    }
    // Clip a wild value, which would otherwise dominate the averages for long.
    const double largest = kLargestSquaredError * variance_;
    const double weight = square(error) > largest && largest > 0.0 ? largest / square(error) : 1.0;
    const double rate = young_rate(age_, kUsualRate);
    exponential_average(variance_, weight * square(error), std::max(rate, kMeanRate));
    for (std::size_t n = 0; n < kOrder; ++n) {
      product_[n] += rate * (weight * 2.0 * forward[n] * backward[n] - product_[n]);
      energy_[n] += rate * (weight * (square(forward[n]) + square(backward[n])) - energy_[n]);
      reflection_[n] = product_[n] / (energy_[n] + kTiny);
    }
    // A signal that has stopped starts afresh, before its averages turn subnormal.
    if (!(variance_ > kTiny)) *this = {};
    return variance_ > 0.0 ? error / std::sqrt(variance_) : 0.0;
  }

 private:
  static constexpr std::size_t kOrder = 8;
  static constexpr double kTiny = 1.0 / (kLargestValue * kLargestValue);
  using Stages = std::array<double, kOrder>;

  Stages backward_{};
  Stages reflection_{};
  Stages product_{};
  Stages energy_{};
  double variance_ = 0.0;
  double age_ = 0.0;
};

}  // namespace physmark::detail
