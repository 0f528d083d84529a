// A controller restarts from a checkpoint, and does not have to learn the plant again.
#include <filesystem>
#include <iostream>
#include <physmark/physmark.hpp>
#include <random>
#include <string>

#include "tanks.hpp"

void run(Tanks& tanks, physmark::Guard& guard, int steps) {
  for (int step = 0; step < steps; ++step) {
    const auto y = tanks.read_sensors();
    tanks.actuate(Tanks::controller(y), guard.step(y));
  }
}

int main() {
  Tanks tanks;
  physmark::Guard guard({.n_outputs = 2, .n_inputs = 2, .amplitude = {0.1}});
  run(tanks, guard, 3000);

  const auto checkpoint = std::filesystem::temp_directory_path() /
                          ("tanks-" + std::to_string(std::random_device{}()) + ".guard");
  guard.save(checkpoint);
  auto restored = physmark::Guard::load(checkpoint);
  std::filesystem::remove(checkpoint);

  // It can raise the alarm at once, and is watching when the readings have given a new proof.
  run(tanks, restored, 500);
  const bool watching = restored.status() == physmark::Status::watching;
  std::cout << "500 steps after the restart the guard is "
            << (watching ? "watching" : "not watching") << ".\n";
}
