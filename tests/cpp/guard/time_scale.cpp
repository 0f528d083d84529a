// The parts that find late echoes, slow sensors and the hold.
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <utility>
#include <vector>

#include "check.hpp"
#include "common/random_source.hpp"
#include "guard/echoing_sensors.hpp"
#include "guard/identification/dead_times.hpp"
#include "guard/identification/echo_scan.hpp"
#include "guard/identification/hold_choice.hpp"
#include "guard/identification/lattice.hpp"
#include "guard/screening/repeats.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {
namespace {

/// Two sensors with unit noise. Sensor i echoes input 1 − i alone, `kDeadTimes[i]` steps late.
class CrossedPipes {
 public:
  static constexpr std::array<std::size_t, 2> kDeadTimes{37, 420};
  static constexpr double kGain = 0.5;

  /// The readings, then the watermark before them.
  std::array<double, 4> next() {
    std::array<double, 2> noise{};
    random_.fill_signs(sent_.emplace_back());
    random_.fill_normal(noise);
    const auto echo = [&](std::size_t i) {
      return kGain * sent_[sent_.size() - 1 - kDeadTimes[i]][1 - i];
    };
    return {echo(0) + noise[0], echo(1) + noise[1], sent_.back()[0], sent_.back()[1]};
  }

 private:
  std::vector<std::array<double, 2>> sent_{kDeadTimes[1]};
  RandomSource random_{1, Stream::plant_noise};
};

TEST(the_lattice_leaves_the_innovation_of_an_autoregression) {
  RandomSource random(2, Stream::plant_noise);
  Lattice lattice;
  double value = 0.0;
  double error = 0.0;
  for (int step = 0; step < 4000; ++step) {
    std::array<double, 1> innovation{};
    random.fill_normal(innovation);
    value = 0.95 * value + 30.0 * innovation[0];
    const double found = lattice.whiten(value);
    if (step >= 2000) error += std::pow(found - innovation[0], 2) / 2000;
  }
  CHECK(error < 0.05);  // the errors of eight coefficients and the variance leave about 0.02
}

TEST(the_scan_finds_each_echo_in_its_own_sensor_at_its_own_lag) {
  const Shape shape = Shape::of(2, 2);
  CrossedPipes pipes;
  EchoScan scan(2, 2, shape.scanned_lags(1));
  DeadTimes dead_times(shape);
  std::array<int, 2> readings{};
  for (int step = 0; step < 6000; ++step) {
    if (!scan.add(pipes.next())) continue;
    dead_times.update(scan, kMaxDeadTime);
    if (step < 5000) continue;
    const auto sensor = static_cast<std::size_t>(scan.sensor());
    const Arrival& arrival = scan.arrivals()[1 - sensor];
    CHECK(arrival.evidence > 1.0 && scan.arrivals()[sensor].evidence < 1.0);
    CHECK(std::abs(arrival.onset - static_cast<Index>(CrossedPipes::kDeadTimes[sensor])) <= 2);
    CHECK(std::abs(arrival.share - 0.25 / 1.25) < 0.05);  // four standard errors
    ++readings[sensor];
  }
  CHECK(readings[0] > 10 && readings[1] > 10 && dead_times.taps().size() == 4);
  for (const Tap& tap : dead_times.taps().subspan(2)) {
    const auto late = CrossedPipes::kDeadTimes[static_cast<std::size_t>(1 - tap.input)];
    CHECK(tap.delay <= static_cast<Index>(late) &&
          static_cast<Index>(late) < tap.delay + shape.lags);
  }
}

/// The first hold that is chosen for a first-order lag with this gain in one step, in unit noise.
std::optional<Index> first_choice(double pole, double gain) {
  const Shape shape = Shape::of(1, 1);
  RandomSource random(3, Stream::plant_noise);
  EchoScan scan(1, 1, shape.scanned_lags(1));
  HoldChoice choice(shape);
  double level = 0.0;
  for (int step = 0; step < 4000; ++step) {
    std::array<double, 1> sign{};
    std::array<double, 1> noise{};
    random.fill_signs(sign);
    random.fill_normal(noise);
    level = pole * level + gain * sign[0];
    const std::array signals{level + noise[0], sign[0]};
    choice.add(signals);
    if (!scan.add(signals)) continue;
    choice.choose(scan, {});
    if (choice.wanted() != 1) return choice.wanted();
  }
  return std::nullopt;
}

TEST(a_hold_is_chosen_for_a_slow_plant_and_not_for_a_fast_one) {
  CHECK(first_choice(0.98, 0.06).value_or(1) >= 4);
  CHECK(!first_choice(0.3, 1.0));
  CHECK(!first_choice(-0.5, 0.3));
}

/// Runs a search on the crossed pipes, and returns the number of taps that it opened.
int search_pipes(DeadTimes& dead_times, Index longest_dead_time) {
  EchoScan scan(2, 2, Shape::of(2, 2).scanned_lags(1));
  CrossedPipes pipes;
  int opened = 0;
  for (int step = 0; step < 3000; ++step) {
    if (scan.add(pipes.next()) && dead_times.update(scan, longest_dead_time)) ++opened;
  }
  return opened;
}

TEST(the_search_opens_a_tap_for_each_late_echo_that_it_may_learn) {
  for (const Index longest : {20, 100, 500}) {
    DeadTimes dead_times(Shape::of(2, 2));
    CHECK(search_pipes(dead_times, longest) == (longest > 37 ? 1 : 0) + (longest > 420 ? 1 : 0));
  }
}

TEST(the_taps_outlast_a_checkpoint_but_not_a_change_of_hold) {
  DeadTimes found(Shape::of(2, 2));
  DeadTimes loaded = found;
  search_pipes(found, kMaxDeadTime);
  save_and_load(found, loaded);
  CHECK(loaded.taps().size() == 4 && loaded.taps()[3].delay == found.taps()[3].delay);
  loaded.forget();
  CHECK(loaded.taps().size() == 2);
}

/// The first hold other than `hold` that is chosen while no echo is found.
Index hold_after_failure(HoldChoice& choice, Index hold, const HoldChoice::Progress& progress) {
  const EchoScan empty(1, 1, 1);
  choice.restart(hold);
  for (int frame = 0; frame < 20'000; ++frame) {
    choice.add(std::array{0.0, 0.0});
    choice.choose(empty, progress);
    if (choice.wanted() != hold) return choice.wanted();
  }
  return hold;
}

TEST(a_hold_at_which_a_known_echo_does_not_come_back_is_given_up) {
  HoldChoice choice(Shape::of(1, 1));
  CHECK(hold_after_failure(choice, 2, {.has_model = true, .all_echoes_found = true}) == 2);
  CHECK(hold_after_failure(choice, 16, {.fit_has_echo = true}) == 2);
  CHECK(hold_after_failure(choice, 4, {.lost = true, .has_model = true}) == 2);
}

TEST(an_echo_that_only_a_fit_finds_does_not_end_the_search) {
  HoldChoice choice(Shape::of(1, 1));
  CHECK(hold_after_failure(choice, 1, {.fit_has_echo = true}) == 4);
}

TEST(a_longer_hold_must_be_clearly_better_for_the_sensors_that_have_an_echo) {
  const std::array<Index, 3> holds{1, 2, 4};
  const auto best = [&](double second, double third, const CostOfDelay& cost = nullptr) {
    return best_hold(holds, Matrix{{300.0, second, third}, {kInfinity, kInfinity, kInfinity}},
                     cost);
  };
  CHECK(best(210.0, 205.0) == 1 && best(190.0, 180.0) == 2 && best(190.0, 160.0) == 4);
  // The shortest that meets a target, or else the quickest.
  for (const auto& [target, wanted] : {std::pair(400.0, 1), {200.0, 2}, {50.0, 4}}) {
    CHECK(wanted == best(190.0, 160.0, [limit = target](Index sensor, double hold, double delay) {
            return sensor > 0 ? 0.0 : delay < limit ? hold : kInfinity;
          }));
  }
}

TEST(a_sensor_is_slow_only_while_it_never_changes_sooner) {
  Repeats repeats;
  const auto change_after = [&](int frames) {
    for (int frame = 1; frame <= frames; ++frame) repeats.add(frame < frames);
  };
  for (int update = 0; update < 2000; ++update) change_after(update % 2 == 0 ? 10 : 20);
  CHECK(repeats.period() == 10.0);
  // The faded sums hold 500 runs, and a prior of one.
  CHECK(std::abs(repeats.changing_share() - 2.0 / 30.0) < 1e-3);
  CHECK(std::abs(repeats.fresh_share() - (1.0 + 11.0) / 30.0) < 1e-2);
  change_after(3);
  CHECK(repeats.period() == 1.0 && repeats.fresh_share() == 1.0);
}

}  // namespace
}  // namespace physmark::detail
