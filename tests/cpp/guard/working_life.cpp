// The parts behind pauses, limits, set points and operating points.
#include <array>
#include <cmath>
#include <limits>
#include <optional>
#include <vector>

#include "check.hpp"
#include "guard/echoing_sensors.hpp"
#include "guard/identification/gain_curve.hpp"
#include "guard/screening/setpoint_response.hpp"
#include "guard/watermark/watermark_source.hpp"
#include "heap.hpp"
#include "loop.hpp"

namespace physmark::detail {
namespace {

double normal(RandomSource& random) {
  std::array<double, 1> value{};
  random.fill_normal(value);
  return value[0];
}

TEST(a_stake_has_the_size_that_was_settled_before_its_sign) {
  WatermarkSource source(
      Shape::of(1, 1), {.n_outputs = 1, .n_inputs = 1, .amplitude = {2.0}, .high_limit = {100.0}});
  source.claim(source.draw(true, std::array{100.0}));
  CHECK(std::abs(source.stakes()[0]) == 1.0);
  source.claim(source.draw(false, std::array{50.0}));
  CHECK(std::abs(source.stakes()[0]) == 1.0 && std::abs(source.sizer().acting()[0]) == 2.0);
}

TEST(the_response_to_a_set_point_is_taken_off_once_it_has_been_seen) {
  RandomSource random(1, Stream::plant_noise);
  SetpointResponse response(1, 1);
  Sensors sensors(1);
  double level = 0.0;
  double before = 0.0;
  for (int step = 0; step < 5000; ++step) {
    const double setpoint = 50.0 * (step / 500 % 2);
    const std::array reading{level + 0.1 * normal(random)};
    response.take(std::array{setpoint}, 1);
    response.update(reading, sensors);
    sensors.update(reading, {}, response.explained().data());
    const double left = level - response.explained()[0];
    if (step % 500 == 499) before = left;
    // Of a step of 100. The prediction is shrunk towards zero, less with each step seen.
    if (step >= 2000) CHECK(std::abs(left - before) < (step < 4500 ? 6.0 : 3.0));
    level += (2.0 * setpoint - level) / 20.0;
  }
}

/// Sweeps the points from 0 to 100 and back, with an echo as large as the noise at a gain of one.
template <class Gain>
GainCurve swept_curve(Gain gain) {
  RandomSource random(2, Stream::plant_noise);
  GainCurve curve;
  for (int step = 0; step < 100'000; ++step) {
    const double point = 50.0 - 50.0 * std::cos(step / 300.0);
    const double echo = normal(random);
    curve.follow(point);
    curve.add(point, square(echo), echo * (gain(point) * echo + normal(random)));
  }
  return curve;
}

TEST(a_gain_curve_follows_the_gain_through_a_change_of_sign_and_no_further) {
  const auto gain = [](double point) { return 2.0 * std::cos(point / 30.0); };
  GainCurve curve;
  save_and_load(swept_curve(gain), curve);
  for (const double point : {0.0, 20.0, 35.0, 65.0, 100.0}) {
    const auto estimate = curve.estimate(point);
    // The standard error is about 0.03.
    CHECK(estimate && std::abs(estimate->gain - gain(point)) < 0.15);
  }
  CHECK(!curve.estimate(-20.0) && !curve.estimate(130.0));
  CHECK(!curve.estimate(std::numeric_limits<double>::quiet_NaN()));
}

TEST(samples_without_an_echo_make_no_point_known) {
  CHECK(swept_curve([](double) { return 0.0; }).empty());
}

/// The gain that is learned at one point, whose echo is `size` times the noise at a gain of one.
template <class Gain>
double gain_at_one_point(double size, Gain gain) {
  RandomSource random(4, Stream::plant_noise);
  GainCurve curve;
  curve.follow(1.0);
  for (int step = 0; step < 20'000; ++step) {
    const double echo = size * normal(random);
    curve.add(1.0, square(echo), echo * (gain(step) * echo + normal(random)));
  }
  const auto estimate = curve.estimate(1.0);
  return estimate ? estimate->gain : 0.0;
}

TEST(a_gain_is_learned_whatever_the_scale_of_the_model) {
  for (const double gain : {0.01, 1.0, 100.0}) {
    const double learned = gain_at_one_point(1.0 / gain, [gain](int) { return gain; });
    CHECK(std::abs(learned / gain - 1.0) < 0.05);  // the standard error is under 0.01
  }
}

TEST(a_gain_that_comes_and_goes_is_lowered) {
  // Its mean is 1, and so is its variance. Blocks that span a change hide a tenth of that.
  // After 20,000 frames, that leaves 1/(1 + 1.4 · 0.9) = 0.44.
  const double learned = gain_at_one_point(1.0, [](int step) { return step % 400 < 200 ? 2 : 0; });
  CHECK(learned > 0.38 && learned < 0.52);
}

TEST(a_spell_of_false_readings_at_a_new_point_does_not_lower_its_gain) {
  const auto live = [](int step) { return step < 100 || step > 5000 ? 1 : 0; };
  CHECK(std::abs(gain_at_one_point(1.0, live) - 1.0) < 0.08);  // it would be under 0.6
}

TEST(a_spell_of_garbage_points_leaves_the_curve_as_it_was) {
  GainCurve curve = swept_curve([](double point) { return point < 50.0 ? 1.0 : -1.0; });
  RandomSource random(3, Stream::plant_noise);
  for (int step = 0; step < 10'000; ++step) curve.add(1e9 * normal(random), 1.0, normal(random));
  CHECK(curve.estimate(10.0)->gain > 0.7 && curve.estimate(90.0)->gain < -0.7);
}

/// A guard that a Loop steps with every signal, which keep changing. Some have the wrong size.
struct ToldGuard {
  std::span<const double> step(std::span<const double> y) {
    const auto k = static_cast<double>(guard.steps());
    values = {std::sin(k / 50.0), std::fmod(std::floor(k / 300.0), 2.0),
              std::numeric_limits<double>::quiet_NaN()};
    const auto given = std::span(values).first(guard.steps() % 997 == 0 ? 3 : 2);
    return guard.step(y, {.command = given,
                          .setpoints = given,
                          .operating_point = given.first(given.size() == 3 ? 3 : 1)});
  }

  Guard guard;
  std::array<double, 3> values{};
};

TEST(lowering_and_raising_the_watermark_never_allocates) {
  Guard guard({.n_outputs = 3,
               .n_inputs = 2,
               .amplitude = {2.0},
               .seed = 1,
               .hold = kAutoHold,
               .target_delay = {300.0}});
  testing::Loop loop(3);
  const testing::HeapUse use = testing::heap_use_of([&] {
    CHECK(loop.run(guard, 12'000) && guard.reason() == Reason::none);
    CHECK(guard.watermark_rms(0) < 1.0 && guard.target_delay(2) == 300.0);
    CHECK(loop.run(guard, 3000, 0.0) && guard.alarm() && guard.watermark_rms(0) > 1.5);
  });
  CHECK(use.calls == 0);
}

TEST(a_change_of_hold_under_a_watched_sensor_never_allocates) {
  Guard guard({.n_outputs = 2, .n_inputs = 1, .amplitude = {1.0}, .seed = 1});
  RandomSource random(1, Stream::plant_noise);
  std::array<double, 2> state{};
  bool watched_at_first = false;
  const testing::HeapUse use = testing::heap_use_of([&] {
    for (int step = 0; step < 30'000; ++step) {
      const double watermark = guard.step(
          std::array{state[0] + 0.2 * normal(random), state[1] + 0.2 * normal(random)})[0];
      state = {0.67 * state[0] + 0.33 * watermark, 0.992 * state[1] + 0.008 * watermark};
      watched_at_first |= guard.hold() == 1 && guard.status() == Status::partial;
    }
  });
  CHECK(use.calls == 0 && watched_at_first && guard.hold() > 1 &&
        guard.status() == Status::watching);
}

TEST(no_call_of_a_working_life_allocates) {
  for (const auto budget : {std::optional<double>(), std::optional(5.0)}) {
    ToldGuard told{Guard({.n_outputs = 3,
                          .n_inputs = 2,
                          .amplitude = {1.0},
                          .budget = budget,
                          .seed = 1,
                          .low_limit = {-1.5},
                          .high_limit = {1.5},
                          .n_setpoints = 2})};
    testing::Loop loop(3);
    const testing::HeapUse use = testing::heap_use_of([&] {
      CHECK(loop.run(told, 12'000) && told.guard.reason() == Reason::none);
      told.guard.pause(1);
      told.guard.pause(99);
      told.guard.set_amplitude(std::array{0.5});
      CHECK(loop.run(told, 300) && told.guard.channel_reason(1) == Reason::paused);
      told.guard.resume();
      CHECK(loop.run(told, 2000, 0.0) && told.guard.alarm());
    });
    CHECK(use.calls == 0);
  }
}

}  // namespace
}  // namespace physmark::detail
