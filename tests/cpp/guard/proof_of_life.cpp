// The parts that the guard's claim to be watching rests on.
#include "guard/detection/proof_of_life.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <limits>
#include <optional>
#include <vector>

#include "check.hpp"
#include "common/random_source.hpp"
#include "guard/detection/deadline.hpp"
#include "guard/detection/monitor.hpp"

namespace physmark::detail {
namespace {

constexpr Shape kShape{.outputs = 2, .inputs = 2, .lags = 3};
constexpr int kWarmUp = 60;
constexpr int kSigns = 11;
constexpr int kDeadTime = 5;
constexpr int kSteps = kWarmUp + kSigns + kShape.lags + kDeadTime;

using Pair = std::array<double, 2>;

/// y_i ← 0.5 y_i + φ_i + noise, with its equalizer.
struct Design {
  explicit Design(double colour = 0.0, Index dead_time = 0) {
    model.dead_times.setConstant(dead_time);
    model.longest_dead_time = dead_time;
    model.lags = 2;
    model.shrinkage = 1.0;
    model.echo_energy = 2.0;
    for (Index i = 0; i < kShape.outputs; ++i) {
      model.reading_weights(i, i) = 0.5;
      model.watermark_weights(i, i) = model.whitener(i, i) = 1.0;
    }
    model.watermark_weights(2, 1) = 0.3;  // so that the echoes of two steps overlap
    WatermarkSpectrum spectrum(kShape);
    spectrum.covariance.setIdentity();
    spectrum.colour[1] = colour;
    equalizer.complete(model, spectrum);
  }

  ArxModel model{kShape};
  EqualizerDesign equalizer{kShape};
};

/// All that does not depend on the signs.
struct Script {
  Script() {
    RandomSource random(3, Stream::plant_noise);
    for (Pair& reading : readings) random.fill_normal(reading);
    for (Pair& watermark : watermarks) random.fill_normal(watermark);
    readings[kWarmUp + 2][0] = 1e3;
    readings[kWarmUp + 4][1] = std::numeric_limits<double>::quiet_NaN();
    readings[kWarmUp + 6] = readings[kWarmUp + 7] = readings[kWarmUp + 5];
    readings[kWarmUp + 9].fill(std::numeric_limits<double>::quiet_NaN());
  }

  std::array<Pair, kSteps> readings{};
  std::array<Pair, kSteps> watermarks{};
};

struct Game {
  /// Takes a reading, draws a watermark, and returns the factor of the bet on that of L steps ago.
  double play(const Script& script, const Equalizer& equalizer, double sign) {
    const Pair& scripted = script.readings[step];
    sensors.update(Pair{scripted[0] + response[0], scripted[1] + response[1]});
    predictor.update(SensorView(sensors, std::nullopt), watermarks.filtered());
    Pair stake{};
    watermarks.stakes().gather(kShape.lags - 1, 1, predictor.model().dead_times, stake.data());
    const double factor =
        bettor.bet(reader.read(predictor.usable() ? &predictor.residual() : nullptr, stake.data(),
                               equalizer, bettor.gain()));
    // As a command or an operating point would, that follows a live sensor.
    const bool steered = steering && earlier[0] > 0.0;
    const Vector gains = Vector::Constant(2, steering && earlier[1] > 0.0 ? -0.7 : 1.0);
    sign *= steered ? 0.5 : 1.0;
    if (steering && step % 7 == 0) sign = 0.0;  // a pause
    const Pair drawn{sign * script.watermarks[step][0], sign * script.watermarks[step][1]};
    const Pair watermark{drawn[0] + colour * earlier[0], drawn[1] + colour * earlier[1]};
    earlier = drawn;
    watermarks.record(watermark, drawn, &gains);
    for (std::size_t i = 0; i < 2; ++i) response[i] = 0.5 * response[i] + echo * watermark[i];
    ++step;
    return factor;
  }

  double echo;
  double colour;  // the filter's second tap
  bool steering;  // whether each size and gain depends on the sign before
  Pair earlier{};
  std::size_t step = 0;
  Pair response{};
  Sensors sensors{kShape.outputs};
  WatermarkHistory watermarks{kShape};
  Predictor predictor{kShape};
  SignReader reader{kShape};
  Bettor bettor{};
};

struct Wealth {
  double mean = 0.0;
  double mean_square = 0.0;
};

/// What the bets on kSigns watermarks make of a wealth of one, over all their signs.
Wealth wealth_over_all_signs(double echo, double colour = 0.0, Index dead_time = 0,
                             bool steering = false) {
  const Script script;
  Design design(colour, dead_time);
  const Equalizer& equalizer = design.equalizer.result();
  Game warm{.echo = echo, .colour = colour, .steering = steering};
  warm.predictor.adopt(design.model);
  for (int k = 0; k < kWarmUp; ++k) warm.play(script, equalizer, 1.0);

  constexpr int kSequences = 1 << kSigns;
  Wealth all;
  for (int signs = 0; signs < kSequences; ++signs) {
    Game game = warm;
    double wealth = 1.0;
    for (int k = 0; k < kSigns + kShape.lags + dead_time; ++k) {
      const double factor = game.play(script, equalizer, (signs >> k & 1) != 0 ? -1.0 : 1.0);
      CHECK(factor > 0.0);
      if (k >= kShape.lags + dead_time) wealth *= factor;
    }
    CHECK(game.sensors.skipped() == warm.sensors.skipped() + 3);
    all.mean += wealth / kSequences;
    all.mean_square += wealth * wealth / kSequences;
  }
  return all;
}

TEST(readings_that_ignore_the_signs_give_the_bets_a_mean_of_exactly_one) {
  const Wealth wealth = wealth_over_all_signs(0.0);
  CHECK(std::abs(wealth.mean - 1.0) < 1e-12);
  CHECK(wealth.mean_square > 1.5);  // or nothing was staked
}

TEST(the_mean_is_exactly_one_with_a_colour_and_a_dead_time_too) {
  const Wealth wealth = wealth_over_all_signs(0.0, 0.8, kDeadTime);
  CHECK(std::abs(wealth.mean - 1.0) < 1e-12);
  CHECK(wealth.mean_square > 1.2);
}

TEST(the_mean_is_exactly_one_if_the_earlier_signs_steer_the_size_and_the_gain) {
  const Wealth wealth = wealth_over_all_signs(0.0, 0.0, kDeadTime, true);
  CHECK(std::abs(wealth.mean - 1.0) < 1e-12);
  CHECK(wealth.mean_square > 1.2);
}

TEST(readings_that_echo_the_signs_win_the_bets) { CHECK(wealth_over_all_signs(1.0).mean > 5.0); }

/// The latest step from which the wealth has grown by `bits` to its last value; −1 if none.
std::int64_t latest_start(const std::vector<double>& log_wealth, double bits) {
  auto start = std::ssize(log_wealth) - 1;
  while (start >= 0 && log_wealth.back() - log_wealth[start] < bits) --start;
  return start;
}

TEST(the_ledger_dates_a_proof_as_a_search_of_all_stretches_does) {
  // The ledger notes a start after each bit, which one more bet may pass by a bit.
  constexpr double kSlack = 2.0;
  RandomSource random(4, Stream::plant_noise);
  ProofLedger ledger;
  std::vector<double> log_wealth{0.0};
  std::int64_t latest = -1;
  std::int64_t earliest = -1;
  for (std::int64_t step = 0; step < 3000; ++step) {
    std::array<double, 1> noise{};
    random.fill_normal(noise);
    const double drift = step % 500 < 400 ? 0.7 : -0.2;  // spells of winning and of losing
    const double factor = 1.0 + 0.98 * std::tanh(drift + 0.7 * noise[0]);
    ledger.add(factor, 1.0, step);
    log_wealth.push_back(log_wealth.back() + std::log2(factor));
    latest = std::max(latest, latest_start(log_wealth, 30.0));
    earliest = std::max(earliest, latest_start(log_wealth, 30.0 + kSlack));
    CHECK(ledger.start().value_or(-1) <= latest);
    CHECK(ledger.start().value_or(-1) >= earliest);
  }
  CHECK(earliest > 2500);
}

/// Whether `step` is the first on which the proof is too old.
bool runs_out_at(const Deadline& deadline, std::int64_t step) {
  return !deadline.overdue(step - 1) && deadline.overdue(step);
}

TEST(a_lower_limit_holds_at_once) {
  Deadline deadline;
  deadline.set_limit(100.0, 0);
  CHECK(deadline.overdue(0));
  deadline.renew(10);
  CHECK(runs_out_at(deadline, 10 + 100));
  deadline.set_limit(50.0, 20);
  CHECK(runs_out_at(deadline, 10 + 50));
}

TEST(a_higher_limit_holds_only_for_a_later_proof) {
  Deadline deadline;
  deadline.set_limit(100.0, 0);
  deadline.renew(10);
  deadline.set_limit(400.0, 60);
  CHECK(runs_out_at(deadline, 10 + 100));
  deadline.renew(50);
  CHECK(runs_out_at(deadline, 50 + 100));
  deadline.renew(70);
  CHECK(runs_out_at(deadline, 70 + 400));
}

TEST(an_offered_model_waits_until_the_open_bets_are_settled) {
  const Script script;
  Design design;
  Frame frame(kShape);
  FrameClock clock(kShape, 1);
  Monitor monitor(kShape, std::nullopt, {1e9, 1.0, 8.0, 0.0}, true);
  const Tracker& tracker = monitor.learner();
  constexpr std::int64_t kOffered = 30;
  constexpr std::int64_t kDue = kOffered + kShape.lags;  // which bets on the watermark of kOffered
  for (std::int64_t step = 0; step < kWarmUp; ++step) {
    frame.sensors.update(script.readings[step]);
    clock.end_frame();
    monitor.update(frame, {true, kInfinity}, clock);
    CHECK(tracker.model().exists() == (step >= kDue));
    CHECK(tracker.echo().measured == (step >= kDue));
    CHECK(tracker.just_adopted() == (step == kDue));
    CHECK((monitor.busy_for() == 0) == (step <= kOffered || step >= kDue));
    if (step == kOffered) monitor.take(design.model, design.equalizer.result(), false);
    frame.watermarks.record(script.watermarks[step], script.watermarks[step]);
    clock.end_step();
  }
}

}  // namespace
}  // namespace physmark::detail
