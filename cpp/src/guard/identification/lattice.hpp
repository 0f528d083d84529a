#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numbers>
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
    double error = value;
#pragma GCC unroll 8
    for (const Stage& stage : stages_) error -= stage.reflection * stage.backward;
    // Clip a wild value, which would otherwise dominate the averages for long.
    const double largest = kLargestSquaredError * variance_;
    const double weight = square(error) > largest && largest > 0.0 ? largest / square(error) : 1.0;
    const double rate = young_rate(age_, kUsualRate);
    variance_ += std::max(rate, kMeanRate) * (weight * square(error) - variance_);
    // Once settled it learns from one value in four. The golden ratio spreads those over every
    // phase of a held signal.
    phase_ += std::numbers::phi - (phase_ < 2.0 - std::numbers::phi ? 1.0 : 2.0);
    const bool learns = rate > kUsualRate || phase_ < 0.25;
    learns ? advance<true>(value, rate, weight) : advance<false>(value, rate, weight);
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

  template <bool kLearns>
  void advance(double forward, double rate, double weight) noexcept {
    double delayed = forward;
#pragma GCC unroll 8
    for (Stage& stage : stages_) {
      const double backward = std::exchange(stage.backward, delayed);
      const double energy = square(forward) + square(backward);
      const double surprise = 2.0 * forward * backward - stage.reflection * energy;
      delayed = backward - stage.reflection * forward;
      forward -= stage.reflection * backward;
      if (!kLearns) continue;
      stage.energy += rate * (weight * energy - stage.energy);
      stage.reflection +=
          rate * weight * surprise / (stage.energy + std::numeric_limits<double>::min());
    }
  }

  std::array<Stage, kOrder> stages_{};
  double variance_ = 0.0;
  double age_ = 0.0;
  double phase_ = 0.0;  // from 0 to 1
};

}  // namespace physmark::detail
