// soak [STEPS]: runs a Guard with an amplitude, a Guard with a budget and a Learner for STEPS steps
// each, 10⁸ by default. It fails if memory grows, an estimate goes bad, false alarms come more
// often than the stated period allows, or a replay at the very end is missed.
#include <sys/resource.h>

#include <array>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <physmark/physmark.hpp>
#include <random>
#include <span>

namespace {

constexpr double kPeriod = 1e6;
constexpr std::int64_t kStepsBetweenBadReadings = 100'003;
constexpr int kLongestDelay = 1000;
constexpr double kLeastShareWatching = 0.9;
constexpr long kAllowedGrowth = 512;  // KiB: code and stack that a rare branch touches late
constexpr std::array<double, 6> kFirstMarkovParameter{1, 0, 0.5, 1, -0.5, 0.3};  // C B

/// Two states, three outputs and two inputs, with a bad reading now and then.
class Plant {
 public:
  explicit Plant(std::uint64_t seed) : random_(seed) {}

  std::span<const double> read() {
    y_ = {x_[0] + noise(), 0.5 * x_[0] + x_[1] + noise(), -0.5 * x_[0] + 0.3 * x_[1] + noise()};
    if (++steps_ % kStepsBetweenBadReadings == 0) {
      constexpr std::array<double, 4> kBadValues{NAN, INFINITY, 1e300, -1e12};
      y_[random_() % y_.size()] = kBadValues[random_() % kBadValues.size()];
    }
    return y_;
  }

  void actuate(std::span<const double> input) {
    x_ = {0.8 * x_[0] + 0.2 * x_[1] + input[0] + noise(), -0.4 * x_[1] + input[1] + noise()};
  }

 private:
  double noise() { return normal_(random_); }

  std::mt19937_64 random_;
  std::normal_distribution<double> normal_;
  std::array<double, 2> x_{};
  std::array<double, 3> y_{};
  std::int64_t steps_ = 0;
};

long peak_memory_in_kib() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
#ifdef __APPLE__
  return usage.ru_maxrss / 1024;
#else
  return usage.ru_maxrss;
#endif
}

/// Runs the loop, calling `inspect` after each step. It says whether the estimates are finite.
template <class Watermarker, class Inspect>
bool run(Plant& plant, Watermarker& watermarker, std::int64_t steps, Inspect inspect) {
  bool finite = true;
  long early_memory = 0;
  for (std::int64_t step = 0; step < steps; ++step) {
    if (step == steps / 100) early_memory = peak_memory_in_kib();
    const auto watermark = watermarker.step(plant.read());
    plant.actuate(watermark);
    finite = inspect() && std::isfinite(watermark[0] + watermark[1]) && finite;
  }
  const long growth = peak_memory_in_kib() - early_memory;
  std::printf("  %s; memory grew by %ld KiB\n", finite ? "always finite" : "NOT FINITE", growth);
  return finite && growth <= kAllowedGrowth;
}

bool soak(physmark::Guard guard, std::int64_t steps) {
  Plant plant(1);
  double alarms = 0;
  double watching = 0;
  const bool sound = run(plant, guard, steps, [&] {
    if (guard.status() == physmark::Status::watching || guard.status() == physmark::Status::partial)
      ++watching;
    if (guard.alarm()) {
      ++alarms;
      guard.acknowledge();
    }
    return std::isfinite(guard.score() + guard.threshold());
  });
  const double share_watching = watching / static_cast<double>(steps);
  const double allowed = std::ceil(watching / kPeriod);
  std::printf("  %.0f false alarms, of %.0f allowed; watching %.3f%% of the time\n", alarms,
              allowed, 100 * share_watching);

  const double expected_delay = guard.expected_delay();
  Plant recording(2);
  int delay = 0;
  for (; delay < kLongestDelay && !guard.alarm(); ++delay) {
    guard.step(recording.read());
    recording.actuate(std::array{0.0, 0.0});
  }
  std::printf("  a replay is then %s after %d steps; expected %.0f\n",
              guard.alarm() ? "caught" : "NOT CAUGHT", delay, expected_delay);
  return sound && alarms <= allowed && share_watching >= kLeastShareWatching && guard.alarm();
}

bool soak(physmark::Learner learner, std::int64_t steps) {
  Plant plant(1);
  const bool sound = run(plant, learner, steps,
                         [&] { return std::isfinite(learner.statistic() + learner.spend()); });
  const auto markov = learner.markov();
  double error = 0;
  for (std::size_t i = 0; i < kFirstMarkovParameter.size(); ++i) {
    error = std::hypot(error, markov[i] - kFirstMarkovParameter[i]);
  }
  // Exploration fades as k^(−1/3), so the error falls as k^(−1/3); the factor leaves a wide margin.
  const double allowed = 20 / std::cbrt(static_cast<double>(steps));
  std::printf("  the error of C B is %.2g, of %.2g allowed\n", error, allowed);
  return sound && error <= allowed;
}

}  // namespace

int main(int argc, char** argv) {
  const double count = argc > 1 ? std::strtod(argv[1], nullptr) : 1e8;
  if (std::isnan(count) || count < 1e5 || count > 1e15) {
    std::fputs("STEPS must be a number from 1e5 to 1e15.\n", stderr);
    return 2;
  }
  const auto steps = static_cast<std::int64_t>(count);
  physmark::GuardOptions options{
      .n_outputs = 3, .n_inputs = 2, .false_alarm_period = kPeriod, .seed = 1, .hold = 1};

  std::puts("Guard with an amplitude");
  options.amplitude = {0.5};
  bool passed = soak(physmark::Guard(options), steps);

  std::puts("Guard with a budget");
  options.amplitude.clear();
  options.budget = 2.0;
  passed = soak(physmark::Guard(options), steps) && passed;

  std::puts("Learner");
  const physmark::Learner learner(
      {.n_outputs = 3, .n_inputs = 2, .order = 2, .budget = 2.0, .seed = 1});
  passed = soak(learner, steps) && passed;

  std::puts(passed ? "The soak passed." : "The soak FAILED.");
  return passed ? 0 : 1;
}
