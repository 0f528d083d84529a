#pragma once

#include <algorithm>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/detection/tracker.hpp"
#include "guard/sizes.hpp"

namespace physmark::detail {

/// A model of quiet rows is believed up to this many times their power. Beyond that the echo need
/// be no larger than the full amplitude once gave, since an actuator's speed may be limited. Fitted
/// on the loop with a rate limit.
inline constexpr double kLinearPowerRatio = 12.0;

/// What to expect of the echo of a watermark that is mostly kept below its full size.
class LoweredEcho {
 public:
  void follow(const Quieting& quieting) noexcept { quieting_ = quieting; }
  /// Takes in the trusted model. `proved` is whether it has given a proof of life.
  void update(const Tracker& trusted, bool proved) noexcept {
    if (!quieting_.allowed) return;
    lag_ = static_cast<double>(trusted.arrival() + 1);
    const double sensitivity = trusted.sensitivity();
    const bool rows_at_full = !active() && proved && trusted.strength() < kEqualEnergyRatio;
    if (rows_at_full || full_sensitivity_ == 0.0) full_sensitivity_ = sensitivity;
    share_at_full_ =
        std::sqrt(std::min(1.0, std::max(kEqualEnergyRatio * full_sensitivity_ / sensitivity,
                                         kLinearPowerRatio / trusted.strength())));
  }
  void forget_model() noexcept {
    full_sensitivity_ = 0.0;
    share_at_full_ = 1.0;
  }

  [[nodiscard]] bool active() const { return quieting_.active(); }
  [[nodiscard]] double least_power() const { return quieting_.least_power; }
  /// The frames from a watermark to the largest part of its echo.
  [[nodiscard]] double lag() const { return lag_; }
  /// Whether this frame's echo is that of the full watermark.
  [[nodiscard]] bool full() const { return quieting_.frames_at_full > lag_; }
  /// The share of the model's echo to expect on this frame.
  [[nodiscard]] double share() const { return full() ? share_at_full_ : 1.0; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.full_sensitivity_);
    archive.require(self.full_sensitivity_ >= 0.0, "an energy is negative");
  }

 private:
  Quieting quieting_;
  double lag_ = 0.0;
  double full_sensitivity_ = 0.0;  // the trusted model's, before the watermark was lowered
  double share_at_full_ = 1.0;
};

}  // namespace physmark::detail
