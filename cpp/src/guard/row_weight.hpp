#pragma once

#include <algorithm>
#include <cmath>

#include "common/dense.hpp"
#include "guard/averages.hpp"

namespace physmark::detail {

/// Weighs a row down while it, or one of its lags, has a prediction error far above the usual.
/// An upset or a burst of noise then moves the model no more than ordinary rows do.
class RowWeight {
 public:
  // The mean square error over m channels has a standard deviation of √(2/m) of its mean.
  explicit RowWeight(Index n_outputs)
      : tolerance_(1.0 + 8.0 / std::sqrt(static_cast<double>(n_outputs))) {}

  /// An unproven model's errors may be its own fault, so the usual size follows them quickly.
  double update(double error, bool model_proven) noexcept {
    const double limit = tolerance_ * usual_error_;
    recent_peak_ = std::max({error, kPeakDecay * recent_peak_, 1.0});
    follow(usual_error_, std::min(error, limit), model_proven ? kSlowRate : kQuickRate);
    usual_error_ = std::max(usual_error_, 1.0);
    return std::min(1.0, limit / recent_peak_);
  }

 private:
  static constexpr double kPeakDecay = 0.8;
  static constexpr double kSlowRate = 1.0 / 2048;
  static constexpr double kQuickRate = 1.0 / 32;

  double tolerance_;
  double usual_error_ = 1.0;
  double recent_peak_ = 1.0;
};

}  // namespace physmark::detail
