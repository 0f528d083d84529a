#include "guard/watermark/watermark_policy.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <vector>

#include "check.hpp"
#include "guard/echoing_sensors.hpp"
#include "guard/screening/channel_filter.hpp"
#include "guard/watermark/long_response.hpp"

namespace physmark::detail {
namespace {

WatermarkPolicy policy_for(const GuardOptions& options) {
  const Shape shape = Shape::of(1, static_cast<Index>(options.n_inputs));
  WatermarkPolicy policy(shape, options);
  MonitorBank monitors(shape, options.false_alarm_period);
  policy.set_hold(1, monitors);
  return policy;
}

std::vector<double> drawn(WatermarkPolicy& policy, bool change = true) {
  const auto watermark = policy.source().draw(change);
  return {watermark.begin(), watermark.end()};
}

/// A draw that is applied, so that the next one is new.
std::vector<double> applied(WatermarkPolicy& policy, bool change = true) {
  const auto watermark = drawn(policy, change);
  policy.source().claim(watermark);
  return watermark;
}

TEST(a_draw_is_claimed_once_and_only_as_it_was_drawn) {
  WatermarkPolicy policy = policy_for({.n_outputs = 1, .n_inputs = 1, .amplitude = {0.5}});
  const auto watermark = drawn(policy);
  CHECK(std::abs(watermark[0]) == 0.5 && policy.source().claim(watermark) &&
        !policy.source().claim(watermark));
  CHECK(drawn(policy, false) == watermark && !policy.source().claim(std::array{-watermark[0]}));
}

TEST(probing_grows_sixfold_until_the_cap) {
  WatermarkPolicy policy = policy_for(
      {.n_outputs = 1, .n_inputs = 3, .amplitude = {0.01, 1e3, 0.0}, .budget = 1.0, .seed = 1});
  const double first = std::abs(applied(policy)[1]);
  policy.probe();
  CHECK(std::abs(square(applied(policy)[1] / first) - 6.0) < 1e-9);
  for (int stage = 0; stage < 10; ++stage) policy.probe();
  const auto last = applied(policy);
  CHECK(std::abs(std::abs(last[0]) - 0.01) < 1e-12 && std::abs(last[1]) > 0.05 && last[2] == 0.0);
}

TEST(a_seeded_source_goes_on_from_its_checkpoint) {
  const GuardOptions options{.n_outputs = 1, .n_inputs = 2, .budget = 1.0, .seed = 1};
  WatermarkPolicy policy = policy_for(options);
  WatermarkPolicy loaded = policy_for(options);
  policy.probe();
  const auto in_force = applied(policy);
  save_and_load(policy, loaded);
  CHECK(applied(loaded, false) == in_force);
  for (int step = 0; step < 20; ++step) CHECK(applied(loaded) == applied(policy));
}

/// What a LongResponse makes of x ← pole·x + gain·φ in unit noise, whose model expects `expected`.
double long_factor(double pole, double gain, double expected, std::uint64_t seed) {
  const Shape shape = Shape::of(1, 1);
  LongResponse response(shape, Matrix::Identity(2, 2));
  Mix mix(1, shape.lags);
  mix.spread(0, 0) = 1.0;
  response.expect(mix, expected, expected);
  RandomSource random(seed, Stream::plant_noise);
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
  // One run's standard error is about 20%, and the factor has one of them added.
  for (const double pole : {0.998, -0.998}) {
    const double cost = 0.0025 / (1.0 - pole * pole);
    std::array<double, 7> too_low{};
    std::array<double, 7> right{};
    for (std::size_t seed = 0; seed < right.size(); ++seed) {
      too_low[seed] = long_factor(pole, 0.05, 0.25 * cost, seed);
      right[seed] = long_factor(pole, 0.05, cost, seed);
    }
    for (auto* factors : {&too_low, &right}) std::sort(factors->begin(), factors->end());
    CHECK(std::abs(too_low[3] / 4.0 - 1.2) < 0.3 && right[3] == 1.0);
  }
}

}  // namespace
}  // namespace physmark::detail
