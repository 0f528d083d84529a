#include "guard/watermark/watermark_policy.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <vector>

#include "check.hpp"
#include "guard/echoing_sensors.hpp"
#include "guard/screening/channel_filter.hpp"
#include "guard/watermark/cost_meter.hpp"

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

/// What a CostMeter finds that x ← pole·x + gain·φ costs in unit noise, if that is clearly above
/// `least`; otherwise 0.
double metered_cost(double pole, double gain, double least, std::uint64_t seed, int steps) {
  const Shape shape = Shape::of(1, 1);
  CostMeter meter(shape, 2048, 2e5);
  Mix mix(1, shape.lags);
  mix.spread(0, 0) = 1.0;
  RandomSource random(seed, Stream::plant_noise);
  ChannelFilter filter(kJumpTolerance);
  Vector reading(1);
  double state = 0.0;
  for (int step = 0; step < steps; ++step) {
    std::array<double, 1> sign{};
    std::array<double, 1> noise{};
    random.fill_signs(sign);
    random.fill_normal(noise);
    state = pole * state + gain * sign[0];
    filter.update(state + noise[0]);
    reading[0] = filter.deviation();
    meter.add(reading, Vector::Map(sign.data(), 1), 1.0);
  }
  return meter.find(mix, least, 2.0).answer.value_or(Spend{}).cost;
}

TEST(the_meter_finds_the_geometric_sum_of_a_slow_answer) {
  // One run's standard error is about 20%, and a finding may stop at a horizon short of the whole.
  for (const double pole : {0.998, -0.998}) {
    const double cost = 0.0025 / (1.0 - pole * pole);
    std::array<double, 7> too_low{};
    std::array<double, 7> right{};
    for (std::size_t seed = 0; seed < right.size(); ++seed) {
      too_low[seed] = metered_cost(pole, 0.05, 0.25 * cost, seed, 100'000);
      right[seed] = metered_cost(pole, 0.05, cost, seed, 100'000);
    }
    for (auto* costs : {&too_low, &right}) std::sort(costs->begin(), costs->end());
    CHECK(std::abs(too_low[3] / cost - 1.0) < 0.3 && right[3] == 0.0);
  }
}

TEST(a_young_meter_does_not_overstate_a_watermark_at_its_full_size) {
  for (const int steps : {200, 500, 1500, 5000}) {
    const double cost = 1.0 / (1.0 - 0.64);
    CHECK(metered_cost(0.8, 1.0, 1.3 * cost, 1, steps) == 0.0);
    CHECK(steps < 1000 ||
          std::abs(metered_cost(0.8, 1.0, 0.1 * cost, 1, steps) / cost - 1.0) < 0.4);
  }
}

}  // namespace
}  // namespace physmark::detail
