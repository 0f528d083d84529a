#pragma once

#include <algorithm>
#include <cmath>

#include "common/dense.hpp"
#include "guard/averages.hpp"

namespace physmark::detail {

/// The excess error that leaves a row its full weight, in usual errors of one channel. These two
/// are fitted on noise bursts and the Tennessee Eastman upsets.
inline constexpr double kRowErrorTolerance = 8.0;
/// What the peak of the error keeps on each frame (ratio).
inline constexpr double kRowErrorDecay = 0.8;

/// Weighs a row down while it, or one of its lags, has a prediction error far above the usual.
/// An upset or a burst of noise then moves the model no more than ordinary rows do.
class RowWeight {
 public:
  // The mean square error over m channels has a standard deviation of √(2/m) of its mean.
  explicit RowWeight(Index n_outputs)
      : tolerance_(1.0 + kRowErrorTolerance / std::sqrt(static_cast<double>(n_outputs))) {}

  /// An unproven model's errors may be its own fault, so the usual size follows them quickly.
  double update(double error, bool model_proven) noexcept {
    const double limit = tolerance_ * usual_error_;
    recent_peak_ = std::max({error, kRowErrorDecay * recent_peak_, 1.0});
    exponential_average(usual_error_, std::min(error, limit),
                        model_proven ? kScaleRate : kMeanRate);
    usual_error_ = std::max(usual_error_, 1.0);
    return std::min(1.0, limit / recent_peak_);
  }

 private:
  double tolerance_;
  double usual_error_ = 1.0;
  double recent_peak_ = 1.0;
};

}  // namespace physmark::detail
