#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <utility>

#include "guard/averages.hpp"

namespace physmark::detail {

/// Whitens one signal as it comes, with no fit to wait for: a lattice predictor whose reflection
/// coefficients follow Burg's rule.
class Lattice {
 public:
  /// Returns the innovation of `value`, in its standard deviations. That of NaN is zero.
  double whiten(double value) noexcept {
    if (std::isnan(value)) return 0.0;
    std::array<double, kOrder> forward;
    std::array<double, kOrder> backward;
    double error = value;
    double delayed = value;
#pragma GCC unroll 8
    for (std::size_t n = 0; n < kOrder; ++n) {
      forward[n] = error;
      backward[n] = std::exchange(stages_[n].backward, delayed);
      delayed = backward[n] - stages_[n].reflection * error;
      error -= stages_[n].reflection * backward[n];
    }
    // Clip a wild value, which would otherwise dominate the averages for long.
    const double largest = kLargestSquaredError * variance_;
    const double weight = square(error) > largest && largest > 0.0 ? largest / square(error) : 1.0;
    const double rate = young_rate(age_, kUsualRate);
    variance_ += std::max(rate, kMeanRate) * (weight * square(error) - variance_);
#pragma GCC unroll 8
    for (std::size_t n = 0; n < kOrder; ++n) {
      Stage& stage = stages_[n];
      const double energy = square(forward[n]) + square(backward[n]);
      const double surprise = 2.0 * forward[n] * backward[n] - stage.reflection * energy;
      stage.energy += rate * (weight * energy - stage.energy);
      stage.reflection +=
          rate * weight * surprise / (stage.energy + std::numeric_limits<double>::min());
    }
    // A signal that has stopped starts afresh, before its averages turn subnormal.
    if (!(flushed(variance_) > 0.0)) *this = {};
    return variance_ > 0.0 ? error / std::sqrt(variance_) : 0.0;
  }

 private:
  static constexpr std::size_t kOrder = 8;

  struct Stage {
    double backward = 0.0;  // error, of the last value
    double reflection = 0.0;
    double energy = 0.0;  // of both errors
  };

  std::array<Stage, kOrder> stages_{};
  double variance_ = 0.0;
  double age_ = 0.0;
};

}  // namespace physmark::detail
