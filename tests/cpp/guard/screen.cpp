#include "guard/screening/screen.hpp"

#include <array>
#include <cmath>
#include <limits>

#include "check.hpp"
#include "guard/echoing_sensors.hpp"

namespace physmark::detail {
namespace {

constexpr double kNoValue = std::numeric_limits<double>::quiet_NaN();

/// One sensor and one input, whose watermark is always 1.
struct ScreenedSensor {
  explicit ScreenedSensor(Index hold) : clock(Shape::of(1, 1), hold) {}

  bool take(double value, bool own = true) {
    const std::array watermark{1.0};
    const bool ended = screen.read(std::array{value}, clock, {});
    if (ended) clock.end_frame();
    screen.add_watermark(watermark, own, clock);
    if (clock.end_step()) screen.end_hold(watermark, watermark, clock.hold());
    return ended;
  }
  [[nodiscard]] const Sensors& sensors() const { return screen.frame().sensors; }

  FrameClock clock;
  Screen screen{Shape::of(1, 1)};
};

TEST(a_frame_leaves_out_a_bad_value_and_counts_it) {
  ScreenedSensor sensor(4);
  CHECK(sensor.take(0.0));
  for (const double value : {1.0, kNoValue, 3.0}) CHECK(!sensor.take(value));
  CHECK(sensor.take(8.0));
  CHECK(sensor.sensors().skipped() == 1 && sensor.sensors().delivered(0));
  CHECK(std::abs(sensor.screen.spread()[0] - (9.0 + 1.0 + 16.0) / 3.0) < 1e-12);
}

TEST(a_hold_is_the_guards_own_only_if_every_step_of_it_is) {
  ScreenedSensor sensor(3);
  for (const bool own : {true, false, true}) sensor.take(0.0, own);
  CHECK(!sensor.screen.frame().own_watermark);
  sensor.take(0.0);
  CHECK(sensor.screen.frame().own_watermark);
}

TEST(the_rest_of_a_hold_that_was_loaded_is_not_bet_on_as_the_guards_own) {
  ScreenedSensor sensor(3);
  sensor.take(0.0);
  Screen loaded(Shape::of(1, 1));
  save_and_load(sensor.screen, loaded);
  CHECK(loaded.frame().own_watermark);
  loaded.resume(sensor.clock);
  CHECK(!loaded.frame().own_watermark);
}

TEST(a_slow_sensor_may_give_nothing_between_its_updates_but_not_for_long) {
  constexpr int kPeriod = 5;
  ScreenedSensor sensor(1);
  for (int step = 0; step <= 40 * kPeriod; ++step) {
    sensor.take(step % kPeriod == 0 ? std::sin(step) : kNoValue);
    if (step > 20 * kPeriod) CHECK(sensor.sensors().good(0));
  }
  for (int step = 1; step < 4 * kPeriod; ++step) {
    sensor.take(kNoValue);
    CHECK(sensor.sensors().delivered(0) == (step < 2 * kPeriod));
  }
}

TEST(a_loaded_screen_knows_the_level_of_the_watermark_but_not_of_the_readings) {
  EchoingSensors plant;
  for (int step = 0; step < 3000; ++step) plant.next();
  Screen loaded(EchoingSensors::kShape);
  save_and_load(plant.screen, loaded);
  const std::array watermark{1.0};
  loaded.read(std::array{1e3, 1e3}, plant.clock, {});
  loaded.end_hold(watermark, watermark, 1);
  loaded.read(std::array{1e3 + 1.0, 1e3 - 1.0}, plant.clock, {});
  const auto signals = loaded.signals();
  CHECK(signals[0] == 1.0 && signals[1] == -1.0);
  CHECK(std::abs(signals[2] - 1.0) < 0.15);  // the level of 1,000 signs is within 0.03 of zero
}

}  // namespace
}  // namespace physmark::detail
