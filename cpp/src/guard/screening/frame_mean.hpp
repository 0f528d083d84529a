#pragma once

#include <cmath>
#include <span>

#include "common/dense.hpp"
#include "guard/averages.hpp"

namespace physmark::detail {

/// The mean of each signal over a frame: the steps of one hold. Bad values are left out of it.
class FrameMean {
 public:
  explicit FrameMean(Index signals)
      : first_(Vector::Zero(signals)),
        sum_(first_),
        squares_(first_),
        count_(first_),
        mean_(first_),
        spread_(first_) {}

  /// False if a value is bad. Values of the wrong size all are.
  bool add(std::span<const double> values) noexcept {
    if (std::ssize(values) != sum_.size()) return false;
    bool good = true;
    for (Index i = 0; i < sum_.size(); ++i) {
      const double value = values[static_cast<std::size_t>(i)];
      if (!(std::abs(value) < kLargestValue)) {
        good = false;
        continue;
      }
      // From the first value, so that the mean of a frozen signal repeats exactly.
      if (count_[i] == 0.0) first_[i] = value;
      sum_[i] += value - first_[i];
      squares_[i] += square(value - first_[i]);
      count_[i] += 1.0;
    }
    return good;
  }

  /// Ends the frame. A signal with fewer than `least_count` values has the mean NaN.
  std::span<const double> take(double least_count = 1.0) noexcept {
    for (Index i = 0; i < sum_.size(); ++i) {
      mean_[i] = count_[i] >= least_count ? first_[i] + sum_[i] / count_[i] : kUnknown;
      spread_[i] = count_[i] > 0.0 ? squares_[i] / count_[i] - square(sum_[i] / count_[i]) : 0.0;
      sum_[i] = squares_[i] = count_[i] = 0.0;
    }
    return {mean_.data(), static_cast<std::size_t>(mean_.size())};
  }
  /// The variance within the last frame.
  [[nodiscard]] const Vector& spread() const { return spread_; }

 private:
  Vector first_;
  Vector sum_;
  Vector squares_;
  Vector count_;
  Vector mean_;
  Vector spread_;
};

}  // namespace physmark::detail
