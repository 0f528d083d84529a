#include "guard/watermark/watermark_source.hpp"

#include <array>
#include <cmath>
#include <vector>

#include "check.hpp"
#include "guard/echoing_sensors.hpp"
#include "guard/screening/channel_filter.hpp"
#include "guard/watermark/long_response.hpp"

namespace physmark::detail {
namespace {

WatermarkSource source_for(const GuardOptions& options) {
  WatermarkSource source(Shape::of(1, static_cast<Index>(options.n_inputs)), options);
  source.set_hold(1);
  return source;
}

std::vector<double> drawn(WatermarkSource& source, bool change = true) {
  const auto watermark = source.draw(change);
  return {watermark.begin(), watermark.end()};
}

TEST(a_draw_is_claimed_once_and_only_as_it_was_drawn) {
  WatermarkSource source = source_for({.n_outputs = 1, .n_inputs = 1, .amplitude = {0.5}});
  const auto watermark = drawn(source);
  CHECK(std::abs(watermark[0]) == 0.5 && source.claim(watermark) && !source.claim(watermark));
  CHECK(drawn(source, false) == watermark && !source.claim(std::array{-watermark[0]}));
}

TEST(probing_grows_sixfold_until_the_cap) {
  WatermarkSource source = source_for(
      {.n_outputs = 1, .n_inputs = 3, .amplitude = {0.01, 1e3, 0.0}, .budget = 1.0, .seed = 1});
  const double first = std::abs(drawn(source)[1]);
  source.probe();
  CHECK(std::abs(square(drawn(source)[1] / first) - 6.0) < 1e-9);
  for (int stage = 0; stage < 10; ++stage) source.probe();
  const auto last = drawn(source);
  CHECK(std::abs(std::abs(last[0]) - 0.01) < 1e-12 && std::abs(last[1]) > 0.05 && last[2] == 0.0);
}

TEST(a_seeded_source_goes_on_from_its_checkpoint) {
  const GuardOptions options{.n_outputs = 1, .n_inputs = 2, .budget = 1.0, .seed = 1};
  WatermarkSource source = source_for(options);
  WatermarkSource loaded = source_for(options);
  source.probe();
  const auto in_force = drawn(source);
  save_and_load(source, loaded);
  CHECK(drawn(loaded, false) == in_force);
  for (int step = 0; step < 20; ++step) CHECK(drawn(loaded) == drawn(source));
}

/// What a LongResponse makes of x ← pole·x + gain·φ in unit noise, whose model expects `expected`.
double long_factor(double pole, double gain, double expected) {
  const Shape shape = Shape::of(1, 1);
  LongResponse response(shape, Matrix::Identity(2, 2));
  Mix mix(1, shape.lags);
  mix.spread(0, 0) = 1.0;
  response.expect(mix, expected, expected);
  RandomSource random(5, Stream::plant_noise);
  ChannelFilter filter(kJumpTolerance);
  double state = 0.0;
  for (int step = 0; step < 100'000; ++step) {
    std::array<double, 1> sign{};
    std::array<double, 1> noise{};
    random.fill_signs(sign);
    random.fill_normal(noise);
    state = pole * state + gain * sign[0];
    filter.update(state + noise[0]);
    response.add(std::array{filter.deviation()}, sign);
  }
  response.estimate();
  return response.factor();
}

TEST(the_long_response_costs_its_geometric_sum) {
  // The standard error is 10%, and the factor has one of them added.
  for (const double pole : {0.998, -0.998}) {
    const double cost = 0.0025 / (1.0 - pole * pole);
    CHECK(std::abs(long_factor(pole, 0.05, 0.25 * cost) / 4.0 - 1.1) < 0.35);
    CHECK(long_factor(pole, 0.05, cost) == 1.0);
  }
}

}  // namespace
}  // namespace physmark::detail
