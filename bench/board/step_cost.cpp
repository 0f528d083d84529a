// step_cost guard|paper SIZE STEPS SEED [PERIOD]: what a watermarker takes on the motor's loop,
// with SIZE of its axes and a sampling period in seconds. The last tenth of the steps are replayed.
#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <physmark/bare_metal.hpp>
#include <string_view>
#include <vector>

#include "../../examples/board/motor.h"

namespace {

/// SysTick, which counts down. On a real board it counts cycles.
class Timer {
 public:
  Timer() {
    registers_[kReload] = kMask;
    registers_[kControl] = kEnable | kProcessorClock;
  }

  template <class Work>
  std::uint32_t ticks_of(const Work& work) const {
    const std::uint32_t start = registers_[kCurrent];
    work();
    return (start - registers_[kCurrent]) & kMask;
  }

 private:
  static constexpr int kControl = 0, kReload = 1, kCurrent = 2;
  static constexpr std::uint32_t kEnable = 1, kProcessorClock = 4, kMask = 0xFFFFFF;

  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  volatile std::uint32_t* registers_ = reinterpret_cast<std::uint32_t*>(0xE000E010);
};

double instructions_per_tick(const Timer& timer) {
  constexpr int kRounds = 100'000;
  const std::uint32_t ticks = timer.ticks_of([] {
    int left = kRounds;
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(left)::"cc");
  });
  return 2.0 * kRounds / ticks;
}

/// Paints the free stack, and sees how much of the paint `work` rubs off.
template <class Work>
[[gnu::noinline]] std::size_t stack_of(const Work& work) {
  constexpr std::uint32_t kPaint = 0xC5C5C5C5;
  constexpr std::ptrdiff_t kWords = 15'000;
  constexpr std::ptrdiff_t kOwnWords = 16;  // more than this function's frame
  volatile auto* const top = static_cast<std::uint32_t*>(__builtin_frame_address(0));
  for (std::ptrdiff_t i = kOwnWords; i <= kWords; ++i) top[-i] = kPaint;
  work();
  std::ptrdiff_t depth = kWords;
  while (top[-depth] == kPaint) --depth;
  return static_cast<std::size_t>(depth) * sizeof kPaint;
}

template <class Watermarker, class Options>
[[gnu::noinline]] void run(const Options& options, Motor motor, int steps) {
  const Timer timer;
  const double scale = instructions_per_tick(timer);
  const int attack_step = steps - steps / 10;
  std::vector<std::array<double, 2>> recording(static_cast<std::size_t>(steps - attack_step));
  Watermarker watermarker(options);
  double total = 0;
  double worst = 0;
  int worst_step = 0;
  int counted = 0;
  for (int step = 0; step < steps; ++step) {
    auto& reading = recording[static_cast<std::size_t>(step) % recording.size()];
    if (step < attack_step) motor_read(&motor, reading.data());
    std::span<const double> drawn;
    const double cost = scale * timer.ticks_of([&] {
      drawn = watermarker.step({reading.data(), options.n_outputs});
    });
    std::array<double, 2> watermark{};
    std::copy(drawn.begin(), drawn.end(), watermark.begin());
    motor_advance(&motor, reading.data(), watermark.data());

    if (cost > worst) worst_step = step;
    worst = std::max(worst, cost);
    if (step >= attack_step) continue;  // a guard in alarm does less
    total += cost;
    ++counted;
  }
  std::printf("mean %.0f\nworst %.0f\nworst_step %d\n", total / counted, worst, worst_step);
  if constexpr (requires { watermarker.hold(); }) {
    std::printf("hold %d\nalarm %d\n", static_cast<int>(watermarker.hold()), watermarker.alarm());
  }
}

template <class Watermarker, class Options>
void measure(const Options& options, const Motor& motor, int steps) {
  const std::size_t heap = physmark::memory_needed(options);
  const std::size_t stack = stack_of([&] { run<Watermarker>(options, motor, steps); });
  std::printf("heap %d\nstack %d\n", static_cast<int>(heap), static_cast<int>(stack));
}

}  // namespace

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape): that ends the run
  if (argc < 5) return EXIT_FAILURE;
  const std::size_t size = std::clamp(std::strtoul(argv[2], nullptr, 10), 1UL, 2UL);
  const auto steps = static_cast<int>(std::strtol(argv[3], nullptr, 10));
  const std::uint64_t seed = std::strtoull(argv[4], nullptr, 10);
  Motor motor = motor_start(seed);
  if (argc > 5) motor.period = std::strtod(argv[5], nullptr);

  if (std::string_view(argv[1]) == "guard") {
    const physmark::GuardOptions options{
        .n_outputs = size, .n_inputs = size, .amplitude = {0.5}, .seed = seed, .max_dead_time = 32};
    measure<physmark::Guard>(options, motor, steps);
  } else {
    const physmark::LearnerOptions options{.n_outputs = size,
                                           .n_inputs = size,
                                           .order = 4,
                                           .budget = 0.5,
                                           .seed = seed,
                                           .center = true,
                                           .method = physmark::LearnerMethod::paper};
    measure<physmark::Learner>(options, motor, steps);
  }
}
