#pragma once

#include "guard/averages.hpp"
#include "guard/detection/echo.hpp"

namespace physmark::detail {

/// The evidence that one channel's echo has gone, which no constant offset in its residual could
/// explain: the log-likelihood ratio of a stretch, with the offset fitted under each hypothesis.
class OffsetTest {
 public:
  void add(const Echo& echo, double expected) noexcept {
    const double weight = 1.0 / echo.nominal_variance;
    const double output = echo.sign * echo.output;
    const double signed_echo = echo.sign * expected;
    weight_ += weight;
    output_ += weight * output;
    echo_ += weight * signed_echo;
    ratio_ += weight * signed_echo * (0.5 * signed_echo - output);
  }

  [[nodiscard]] double evidence() const {
    return ratio_ - echo_ * (0.5 * echo_ - output_) / weight_;
  }

 private:
  // Sums, weighted by the inverse variance.
  double weight_ = 0.0;
  double output_ = 0.0;
  double echo_ = 0.0;
  double ratio_ = 0.0;
};

}  // namespace physmark::detail
