#pragma once

#include <cstddef>
#include <vector>

#include "common/dense.hpp"
#include "guard/detection/monitor_bank.hpp"
#include "guard/sizes.hpp"
#include "guard/watermark/size_plan.hpp"

namespace physmark::detail {

/// What it costs to meet a `target` delay at a hold whose full amplitude gives this median `delay`;
/// infinite if that is too slow. All three are in steps. It is in proportion to the variance that
/// the watermark adds to the readings of a slow plant.
double cost_of_target(double hold, double delay, double target);

/// Keeps the watermark as small as the sensors' target delays allow. Each monitor has a SizePlan,
/// and the watermark gets the most that any of them asks for. Powers are in doublings, as there.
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
  [[nodiscard]] const SizePlan& plan(Index output) const {
    return plans_[plans_.size() > 1 ? static_cast<std::size_t>(1 + output) : 0];
  }
  /// Whether a sensor that gives values misses its target, or has one and no model.
  [[nodiscard]] bool any_missed(const MonitorBank& monitors) const;

  /// A loaded guard starts at the full amplitude, and keeps only what it knows of its sensors.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    for (auto& plan : self.plans_) SizePlan::serialize(plan, archive);
  }

 private:
  double shortest_;
  std::vector<SizePlan> plans_;  // in the order of the monitors
  double least_ = 0.0;
  double power_ = 0.0;
  double share_ = 1.0;
  Quieting quieting_{.allowed = true};
  Index due_in_ = 0;  // frames until `was_active` changes; 0 if it is not about to
};

}  // namespace physmark::detail
