#pragma once

#include <array>
#include <cstddef>

#include "common/random_source.hpp"
#include "physmark/guard.hpp"

namespace physmark::testing {

inline Guard held_guard(bool budgeted) {
  GuardOptions options{.n_outputs = 1, .n_inputs = 1, .seed = 1, .hold = kAutoHold};
  if (budgeted) {
    options.budget = 1.0;
    options.cost = {1e-3, 0.0, 0.0, 1.0};
  } else {
    options.amplitude = {1.0};
  }
  return Guard(options);
}

/// A lag of 1,000 steps behind a dead time of 400, in unit noise. It never allocates.
class SlowLoop {
 public:
  static constexpr int kLearningSteps = 60'000;

  /// With an `echo` of 0 the reading ignores the watermark.
  void run(Guard& guard, int steps, double echo = 1.0) {
    for (int step = 0; step < steps; ++step, ++position_) {
      std::array<double, 1> reading{};
      random_.fill_normal(reading);
      double& pipe = pipe_[position_ % pipe_.size()];
      level_ = 0.999 * level_ + 0.01 * echo * pipe;
      reading[0] += level_;
      pipe = guard.step(reading)[0];
    }
  }

 private:
  std::array<double, 400> pipe_{};
  std::size_t position_ = 0;
  double level_ = 0.0;
  detail::RandomSource random_{7, detail::Stream::plant_noise};
};

}  // namespace physmark::testing
