#include <cstdlib>
#include <limits>
#include <vector>

#include "check.hpp"
#include "heap.hpp"
#include "loop.hpp"
#include "slow_loop.hpp"

namespace physmark::testing {
namespace {

#ifdef PHYSMARK_SANITIZE  // which makes a step about twenty times slower
constexpr std::size_t kManyOutputs = 37;
constexpr std::size_t kManyInputs = 29;
#else  // above 128, where Eigen's products take their work space from the heap
constexpr std::size_t kManyOutputs = 150;
constexpr std::size_t kManyInputs = 140;
#endif

/// Wild and missing values, a reading of the wrong size, and a channel that stays dead.
template <class Watermarker>
void feed_bad_readings(Watermarker& watermarker, std::vector<double>& reading) {
  using Limits = std::numeric_limits<double>;
  watermarker.step({});
  for (const double bad : {1e300, -1e12, Limits::infinity(), Limits::quiet_NaN()}) {
    reading.front() = bad;
    watermarker.step(reading);
  }
  for (int step = 0; step < 100; ++step) watermarker.step(reading);
}

/// The statuses are checked to show that the steps counted went through every phase.
void check_guard_never_allocates(Guard guard) {
  Loop loop(guard.n_outputs());
  std::vector<double> reading(guard.n_outputs());
  const std::vector<double> applied(guard.n_inputs(), 0.5);
  const HeapUse use = heap_use_of([&] {
    while (guard.status() == Status::learning && guard.steps() < 20'000) loop.run(guard, 100);
    loop.run(guard, 1000);
    CHECK(guard.status() == Status::watching || guard.status() == Status::partial);
    loop.run(guard, 200, 0.0);
    CHECK(guard.status() == Status::alarm);
    guard.acknowledge();
    loop.run(guard, 300);
    feed_bad_readings(guard, reading);
    CHECK(guard.skipped() > 0);
    guard.observe(loop.reading(), applied);
    loop.run(guard, 100);
  });
  CHECK(use.calls == 0);
}

void check_channels_never_allocate(Guard guard) {
  Loop loop(guard.n_outputs());
  const auto run_until_watched = [&] {
    for (int k = 0; k < 100 && !watches_every_channel(guard); ++k) loop.run(guard, 100);
    CHECK(watches_every_channel(guard));
  };
  const HeapUse use = heap_use_of([&] {
    run_until_watched();
    loop.deafen(1);
    for (int k = 0; k < 100 && guard.channel(1).status != Status::alarm; ++k) loop.run(guard, 10);
    CHECK(guard.channel(1).status == Status::alarm && guard.status() == Status::alarm);
    CHECK(!guard.suspect_channels().empty() && guard.suspect_channels().front() == 1);
    loop.deafen(std::nullopt);
    guard.acknowledge();
    run_until_watched();
  });
  CHECK(use.calls == 0);
}

void check_learner_never_allocates(Learner learner, int steps) {
  Loop loop(learner.n_outputs());
  std::vector<double> reading(learner.n_outputs());
  const HeapUse use = heap_use_of([&] {
    loop.run(learner, steps);
    CHECK(learner.fit_age().has_value());
    feed_bad_readings(learner, reading);
    loop.run(learner, 5);
    learner.freeze();
    loop.run(learner, 5);
  });
  CHECK(use.calls == 0);
}

TEST(the_counter_sees_malloc_and_both_kinds_of_new) {
  struct alignas(64) Wide {
    char byte;
  };
  const HeapUse use = heap_use_of([] {
    void* volatile block = std::malloc(100);  // volatile, or the compiler drops each pair
    std::free(block);
    auto* volatile number = new double;
    delete number;
    auto* volatile wide = new Wide;
    delete wide;
  });
  CHECK(use.calls == 3 && use.bytes == 100 + sizeof(double) + sizeof(Wide));
}

TEST(a_guard_with_an_amplitude_never_allocates) {
  check_guard_never_allocates(amplitude_guard(1, 1, std::nullopt));
  check_guard_never_allocates(amplitude_guard(2, 2));
  check_guard_never_allocates(amplitude_guard(22, 12));
  check_guard_never_allocates(amplitude_guard(kManyOutputs, kManyInputs));
}

TEST(a_guard_with_a_budget_never_allocates) {
  check_guard_never_allocates(budget_guard(2, 2));
  check_guard_never_allocates(budget_guard(22, 12));
  check_guard_never_allocates(budget_guard(kManyOutputs, kManyInputs));
}

TEST(watching_and_naming_a_channel_never_allocates) {
  check_channels_never_allocate(amplitude_guard(3, 2));
  check_channels_never_allocate(budget_guard(3, 2));
  check_channels_never_allocate(amplitude_guard(22, 12));
}

TEST(finding_a_dead_time_and_a_hold_never_allocates) {
  for (Guard guard : {held_guard(false), held_guard(true)}) {
    SlowLoop loop;
    const HeapUse use = heap_use_of([&] {
      loop.run(guard, SlowLoop::kLearningSteps);
      CHECK(guard.hold() > 1 && guard.status() == Status::watching);
      loop.run(guard, 5000, 0.0);
      CHECK(guard.alarm());
      guard.acknowledge();
      loop.run(guard, 2000);
    });
    CHECK(use.calls == 0);
  }
}

TEST(a_learner_never_allocates) {
  check_learner_never_allocates(learner(1, 1, 1, std::nullopt), 1000);
  check_learner_never_allocates(learner(2, 2, 2), 1000);
  check_learner_never_allocates(learner(22, 12, 10), 300);
  check_learner_never_allocates(learner(3, 2, 40), 300);
  check_learner_never_allocates(large_learner(std::nullopt), 290);
  check_learner_never_allocates(learner(kManyOutputs, kManyInputs, 2), 20);
}

TEST(a_loaded_object_never_allocates) {
  const auto path = scratch_file("allocations");
  budget_guard(3, 2).save(path);
  check_guard_never_allocates(Guard::load(path));
  learner(3, 2, 4).save(path);
  check_learner_never_allocates(Learner::load(path), 1000);
}

TEST(sizes_past_the_limits_are_refused_before_allocating) {
  constexpr std::size_t kHuge = std::numeric_limits<std::size_t>::max();
  constexpr std::size_t kFixedParts = 100'000;  // bytes; a matrix of these sizes takes 2 MB
  const HeapUse use = heap_use_of([] {
    CHECK(refuses([] { amplitude_guard(kMaxOutputs + 1, kMaxInputs); }, "n_outputs"));
    CHECK(refuses([] { amplitude_guard(kMaxOutputs, kHuge); }, "n_inputs"));
    CHECK(refuses([] { budget_guard(0, kMaxInputs); }, "n_outputs"));
    CHECK(refuses([] { learner(kHuge, kMaxInputs, 1); }, "n_outputs"));
    CHECK(refuses([] { learner(kMaxOutputs, kMaxInputs + 1, 1); }, "n_inputs"));
    CHECK(refuses([] { learner(kMaxOutputs, kMaxInputs, kMaxOrder + 1); }, "order"));
    CHECK(refuses([] { learner(kMaxOutputs, kMaxInputs, kMaxOrder); }, "order"));
  });
  CHECK(use.bytes < kFixedParts);
}

}  // namespace
}  // namespace physmark::testing
