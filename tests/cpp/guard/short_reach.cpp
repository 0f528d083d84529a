// A small guard with a short reach has no columns for further taps.
#include <array>
#include <cstddef>
#include <vector>

#include "check.hpp"
#include "common/lag_window.hpp"
#include "common/random_source.hpp"
#include "guard/engine.hpp"

namespace physmark::detail {
namespace {

/// Each sensor shows each input after a dead time of its own, or not at all if that is −1.
class DelayedLoop {
 public:
  DelayedLoop(Index outputs, Index inputs, std::vector<Index> dead_times)
      : guard({.n_outputs = static_cast<std::size_t>(outputs),
               .n_inputs = static_cast<std::size_t>(inputs),
               .amplitude = {1.0},
               .seed = 3,
               .hold = 1,
               .max_dead_time = 32}),
        dead_times_(std::move(dead_times)),
        applied_(inputs, 33),
        y_(static_cast<std::size_t>(outputs)) {}

  /// Returns the status at the end, or at an alarm.
  Status run(int steps, bool live = true) {
    for (int k = 0; k < steps && guard.status() != Status::alarm; ++k) {
      random_.fill_normal(y_);
      for (std::size_t pair = 0; pair < dead_times_.size() && live; ++pair) {
        const Index input = static_cast<Index>(pair) % guard.n_inputs();
        if (dead_times_[pair] < 0) continue;
        y_[pair * y_.size() / dead_times_.size()] += applied_.at(dead_times_[pair], input);
      }
      applied_.push(guard.step(y_).data());
    }
    return guard.status();
  }

  GuardEngine guard;

 private:
  std::vector<Index> dead_times_;  // row by row
  LagWindow applied_;
  std::vector<double> y_;
  RandomSource random_{5, Stream::plant_noise};
};

TEST(a_short_reach_watches_each_sensor_at_any_dead_time_within_it) {
  std::array loops{DelayedLoop(1, 1, {32}),
                   DelayedLoop(2, 1, {0, 32}),
                   DelayedLoop(2, 1, {17, 32}),
                   DelayedLoop(1, 2, {32, 20}),
                   DelayedLoop(2, 2, {32, -1, -1, 18}),
                   DelayedLoop(2, 2, {2, 2, 28, 28}),
                   DelayedLoop(2, 2, {30, 14, 0, 30})};
  for (DelayedLoop& loop : loops) {
    CHECK(loop.run(4000) == Status::watching);
    loop.guard = GuardEngine::from_checkpoint(loop.guard.to_checkpoint());
    CHECK(loop.run(4000) == Status::watching);
    CHECK(loop.guard.expected_delay() < 100.0 && loop.run(300, false) == Status::alarm);
  }
}

}  // namespace
}  // namespace physmark::detail
