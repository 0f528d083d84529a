#pragma once

#include <array>
#include <random>
#include <span>

/// Two tanks under proportional level control: the examples' stand-in for real hardware.
/// Each has a pump, and the first drains into the second.
class Tanks {
 public:
  using Pair = std::array<double, 2>;

  /// Levels in cm.
  Pair read_sensors() { return {level_[0] + noise_(random_), level_[1] + noise_(random_)}; }

  /// Pump voltages for these readings.
  static Pair controller(const Pair& y) { return {3 + 0.5 * (12 - y[0]), 1.5 + 0.5 * (12 - y[1])}; }

  void actuate(const Pair& voltage, std::span<const double> watermark) {
    level_ = {0.9 * level_[0] + 0.4 * (voltage[0] + watermark[0]),
              0.9 * level_[1] + 0.4 * (voltage[1] + watermark[1]) + 0.05 * level_[0]};
  }

 private:
  Pair level_{12, 12};
  std::mt19937 random_{std::random_device{}()};
  std::normal_distribution<double> noise_{0, 0.02};
};
