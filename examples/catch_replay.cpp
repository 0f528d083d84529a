// A guard in a control loop, and an attacker who starts to replay old readings.
#include <iostream>
#include <physmark/physmark.hpp>
#include <vector>

#include "tanks.hpp"

constexpr int kAttackStart = 3000;
constexpr int kRecordingAge = 1000;  // steps

int main() {
  Tanks tanks;
  physmark::Guard guard({.n_outputs = 2, .n_inputs = 2, .amplitude = {0.1}});  // volts
  std::vector<Tanks::Pair> recording;

  for (int step = 0; step < kAttackStart + kRecordingAge; ++step) {
    recording.push_back(tanks.read_sensors());
    const auto& y = recording[step < kAttackStart ? step : step - kRecordingAge];
    tanks.actuate(Tanks::controller(y), guard.step(y));
    if (guard.alarm()) {
      std::cout << "The replay began at step " << kAttackStart << ". Alarm at step " << step
                << ".\n";
      return 0;
    }
  }
  std::cerr << "The replay was not caught.\n";
  return 1;
}
