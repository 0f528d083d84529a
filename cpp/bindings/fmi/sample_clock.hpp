#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <stdexcept>

namespace physmark::fmi {

/// Counts the instants t_0 + k·period in each of a master's steps. t_0 is where the first begins.
class SampleClock {
 public:
  explicit SampleClock(double period) : period_(period) {}

  /// The number of instants from `time` up to, but not at, `time + step`, and of any that the
  /// master has jumped over. Throws std::invalid_argument, and then changes nothing.
  std::uint64_t advance(double time, double step) {
    if (!std::isfinite(time + step) || step < 0.0) {
      throw std::invalid_argument("The time must be finite, and the step finite and not negative.");
    }
    if (time < earliest_) {
      throw std::invalid_argument("The time went back, but a guard cannot take a step again.");
    }
    if (step == 0.0) return 0;

    const double tolerance =
        std::min(kSameInstant * std::min(step, period_) + kRounding * std::abs(time),
                 0.25 * std::min(step, period_));
    // A master that adds up its steps drifts by rounding. Following it keeps that from adding up.
    const bool on_an_instant = earliest_ == -kInfinity || std::abs(next_ - time) <= tolerance;
    const double first = on_an_instant ? time : next_;
    const double count = std::max(0.0, std::ceil((step - (first - time) - tolerance) / period_));
    next_ = first + count * period_;
    earliest_ = time + 0.5 * step;
    return static_cast<std::uint64_t>(std::min(count, kLargestCount));
  }

 private:
  static constexpr double kInfinity = std::numeric_limits<double>::infinity();
  static constexpr double kSameInstant = 1e-4;  // of a step: enough for a period typed as 0.33333
  static constexpr double kRounding = 4 * std::numeric_limits<double>::epsilon();
  static constexpr double kLargestCount = 1e18;  // fits the integer

  double period_;
  double next_ = 0.0;
  double earliest_ = -kInfinity;  // at which the next step may begin
};

}  // namespace physmark::fmi
