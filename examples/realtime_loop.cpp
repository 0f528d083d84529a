// One second of a 10 kHz loop, with the time that the guard takes out of each 100 µs cycle.
// The worst step includes whatever the operating system did meanwhile.
#include <algorithm>
#include <chrono>
#include <iomanip>
#include <iostream>
#include <numeric>
#include <physmark/physmark.hpp>
#include <vector>

#include "tanks.hpp"

using Clock = std::chrono::steady_clock;

constexpr std::chrono::microseconds kCycle{100};
constexpr int kSteps = 10'000;

int main() {
  Tanks tanks;
  physmark::Guard guard({.n_outputs = 2, .n_inputs = 2, .amplitude = {0.1}});
  std::vector<double> durations(kSteps);  // µs

  auto next_cycle = Clock::now();
  for (double& duration : durations) {
    const auto y = tanks.read_sensors();
    const auto start = Clock::now();
    const auto watermark = guard.step(y);
    duration = std::chrono::duration<double, std::micro>(Clock::now() - start).count();
    tanks.actuate(Tanks::controller(y), watermark);

    next_cycle += kCycle;
    while (Clock::now() < next_cycle) {
      // Spin: an ordinary kernel oversleeps by much of a cycle.
    }
  }

  std::sort(durations.begin(), durations.end());
  std::cout << std::fixed << std::setprecision(1) << kSteps << " steps at 10 kHz: mean "
            << std::reduce(durations.begin(), durations.end()) / kSteps << " µs, 99.9th percentile "
            << durations[kSteps - kSteps / 1000] << " µs, worst step " << durations.back()
            << " µs.\n";
}
