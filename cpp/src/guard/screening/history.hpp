#pragma once

#include <algorithm>

#include "common/dense.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// The last `depth` vectors, newest first, in one run of memory. Each is stored twice, so that
/// nothing has to be shifted.
class LagWindow {
 public:
  LagWindow(Index width, Index depth)
      : width_(width), length_(width * depth), values_(Vector::Zero(2 * length_)) {}

  void push(const double* newest) noexcept {
    start_ = (start_ == 0 ? length_ : start_) - width_;
    for (Index i = 0; i < width_; ++i) {
      values_[start_ + i] = values_[start_ + length_ + i] = newest[i];
    }
  }
  /// Takes `shift` off one entry of every vector.
  void lower(Index entry, double shift) noexcept {
    for (Index i = entry; i < values_.size(); i += width_) values_[i] -= shift;
  }
  void clear() noexcept { values_.setZero(); }

  /// The newest `count` vectors, end to end.
  [[nodiscard]] auto last(Index count) const { return values_.segment(start_, count * width_); }
  /// One entry of the vector that has `age` newer ones.
  [[nodiscard]] double at(Index age, Index entry) const {
    return values_[start_ + age * width_ + entry];
  }
  /// As `last`, but each entry from `delays` vectors earlier, and `age` more.
  void gather(Index age, Index count, const Indices& delays, double* out) const noexcept {
    for (Index lag = age; lag < age + count; ++lag) {
      for (Index i = 0; i < width_; ++i) *out++ = at(lag + delays[i], i);
    }
  }

 private:
  Index width_;
  Index length_;
  Index start_ = 0;
  Vector values_;
};

/// The recent readings, as deviations from the operating point. A missing value is filled with its
/// prediction, in two parts.
struct History {
  explicit History(const Shape& shape)
      : readings(shape.outputs, shape.lags + 1), filled_echo(shape.outputs, shape.lags + 1) {}

  /// Nothing here depends on the watermark, except through the sensors.
  LagWindow readings;
  /// The part of each filled value that the watermark caused. It is the guard's own work, and must
  /// never pass for the sensors' echo.
  LagWindow filled_echo;
  /// Steps until `filled_echo` is all zero again.
  Index filled_for = 0;
};

/// Whether a gap in a signal is far enough behind for a prediction to be sound. A gap of n steps
/// spoils the n − 1 after it, up to the model's lags.
class GapTracker {
 public:
  explicit GapTracker(Index most_lags) : depth_(most_lags + 1), unsettled_(depth_) {}

  void add(bool present) noexcept {
    unsettled_ = std::clamp<Index>(unsettled_ + (present ? -1 : 1), 0, depth_);
    since_gap_ = present ? std::min(since_gap_ + 1, depth_) : 0;
  }
  [[nodiscard]] bool settled(Index lags) const { return unsettled_ == 0 || since_gap_ > lags; }

 private:
  Index depth_;
  Index unsettled_;
  Index since_gap_ = 0;
};

}  // namespace physmark::detail
