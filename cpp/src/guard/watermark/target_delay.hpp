#pragma once

#include <cstdint>
#include <vector>

#include "common/dense.hpp"
#include "guard/detection/monitor_bank.hpp"
#include "guard/sizes.hpp"
#include "guard/watermark/power_control.hpp"
#include "guard/watermark/size_plan.hpp"

namespace physmark::detail {

/// What it costs to meet a `target` delay at a hold whose full amplitude gives this median `delay`;
/// infinite if that is too slow. All three are in steps. It is in proportion to the variance that
/// the watermark adds to the readings of a slow plant.
double cost_of_target(double hold, double delay, double target);

/// Keeps the watermark as small as the sensors' target delays allow. Each monitor has a SizePlan,
/// and the watermark gets the most that any of them asks for.
class TargetDelay {
 public:
  /// The steps within which each sensor is to catch 95% of replays; infinite for no target.
  explicit TargetDelay(const Vector& targets);

  /// Tells the monitors how slow a lowered watermark may make them, at this hold.
  void bound(MonitorBank& monitors, Index hold) const noexcept;
  /// Takes in the monitors' new forecasts.
  void replan(const MonitorBank& monitors) noexcept;
  /// Takes a frame's tests, and returns the share of the amplitude for the next frame.
  double choose_share(const MonitorBank& monitors, bool full_power) noexcept;

  [[nodiscard]] const Quieting& quieting() const { return quieting_; }
  [[nodiscard]] double target(Index output) const { return plans_[place_of(output)].size.target(); }
  /// Whether even the full amplitude would miss this sensor's target.
  [[nodiscard]] bool out_of_reach(Index output) const {
    return plans_[place_of(output)].size.out_of_reach();
  }
  /// Whether that holds of any sensor that gives values, or one with a target has no model.
  [[nodiscard]] bool any_missed(const MonitorBank& monitors) const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    PowerControl::serialize(self.control_, archive);
  }

 private:
  struct Plan {
    SizePlan size;
    std::uint64_t forecasts = 0;  // of its monitor, when it was made
  };

  [[nodiscard]] std::size_t place_of(Index output) const {
    return plans_.size() > 1 ? static_cast<std::size_t>(1 + output) : 0;
  }

  double shortest_;
  std::vector<Plan> plans_;  // in the order of the monitors
  PowerControl control_;
  Quieting quieting_{.allowed = true};
};

}  // namespace physmark::detail
