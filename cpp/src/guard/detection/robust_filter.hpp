#pragma once

#include "common/dense.hpp"
#include "guard/detection/echo.hpp"
#include "guard/detection/recent_variance.hpp"

namespace physmark::detail {

/// A second matched filter, which allows for bursts and for correlated noise.
///
/// A transient leaves a smooth prediction error, which can cancel a smooth echo for many steps in a
/// row. So the part of the error that the last step predicts is first taken off z, and the same
/// off w. The variance of what is left rises with this very step's error.
class RobustFilter {
 public:
  explicit RobustFilter(Index n_outputs);

  /// `residual` and `echo` are z and w, whitened, and `echo_scale` of w is believed to come.
  /// `unrelated` is the direction in which to judge the noise; zero for that of w.
  FilterOutput filter(const Vector& residual, const Vector& echo, double echo_scale,
                      const double* unrelated, double usual_variance, double usual_error) noexcept;
  void reset() noexcept;

 private:
  Vector last_residual_;
  Vector last_echo_;
  // Recent means of |e|², and of e times the e before it.
  double error_energy_ = 0.0;
  double error_product_ = 0.0;
  // Means of the squared noise, over about 8 and 3 steps.
  RecentVariance recent_{0.0};
  double latest_ = 0.0;
};

}  // namespace physmark::detail
