#pragma once

#include <algorithm>

#include "common/dense.hpp"
#include "common/lag_window.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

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
