// Each safeguard against bursts and transients, on the case that it is for.
#include <array>
#include <cmath>
#include <cstdint>
#include <optional>

#include "check.hpp"
#include "common/random_source.hpp"
#include "guard/averages.hpp"
#include "guard/detection/cusum.hpp"
#include "guard/detection/noise_variance.hpp"
#include "guard/detection/predictor.hpp"
#include "guard/detection/robust_filter.hpp"
#include "guard/detection/threshold.hpp"
#include "guard/screening/channel_filter.hpp"

namespace physmark::detail {
namespace {

/// White, with unit variance.
struct Noise {
  double operator()() {
    std::array<double, 1> value{};
    random.fill_normal(value);
    return value[0];
  }

  RandomSource random{5, Stream::plant_noise};
};

bool near(double value, double expected) { return std::abs(value - expected) < 1e-9; }

ChannelFilter settled_filter(Noise& noise) {
  ChannelFilter filter(kJumpTolerance);
  for (int step = 0; step < 2000; ++step) filter.update(noise());
  return filter;
}

TEST(the_jump_gate_holds_back_a_spike) {
  Noise noise;
  ChannelFilter filter = settled_filter(noise);
  const double before = filter.deviation();
  CHECK(filter.update(1e3) == Sample::rejected && filter.deviation() == before);
  CHECK(filter.update(noise()) == Sample::good && std::abs(filter.deviation()) < 5.0);
}

TEST(the_jump_gate_lets_through_jumps_that_keep_coming) {
  Noise noise;
  ChannelFilter filter = settled_filter(noise);
  for (int step = 0; step < 50; ++step) {
    const Sample sample = filter.update(step % 2 == 0 ? 1e3 : -1e3);
    if (step < 3) CHECK(sample == Sample::rejected);
    if (step >= 10) CHECK(sample == Sample::good);
  }
}

TEST(a_tiny_change_of_the_guards_own_watermark_moves_no_mean) {
  Noise noise;
  ChannelFilter filter(1e3);
  for (int step = 0; step < 100; ++step) filter.update(noise(), {.watermark = true});
  for (const double value : {2.0, 2.0 + 1e-9}) filter.update(value, {.watermark = true});
  CHECK(filter.shift() == 0.0);
}

TEST(the_transient_detector_calls_a_ramp_unsteady_and_then_an_upset) {
  Noise noise;
  ChannelFilter filter = settled_filter(noise);
  for (int step = 1; step <= 100; ++step) {
    filter.update(0.5 * step + noise());
    if (step >= 30) CHECK(!filter.transient().steady());
    if (step <= 50) CHECK(!filter.transient().upset());
  }
  CHECK(filter.transient().upset());
}

TEST(the_transient_detector_ignores_noise_and_a_jump_that_the_gate_holds_back) {
  Noise noise;
  ChannelFilter filter = settled_filter(noise);
  for (int step = 0; step < 400; ++step) {
    filter.update(noise() + (step >= 200 ? 50.0 : 0.0));
    CHECK(filter.transient().steady());
  }
}

TEST(the_transient_detector_takes_one_huge_change_for_no_upset) {
  constexpr int kJumpAt = 2000;
  constexpr double kChangeVariance = 2.0;
  Noise noise;
  TransientDetector detector;
  double age = 0.0;
  double last = 0.0;
  for (int step = 0; step < kJumpAt + 200; ++step) {
    const double value = noise() + (step >= kJumpAt ? 1e3 : 0.0);
    detector.add(value - last, kChangeVariance, young_rate(age, kScaleRate));
    last = value;
    if (step >= kJumpAt) CHECK(!detector.upset());
  }
}

constexpr double kFreedom = 8.0;
constexpr EchoProfile kProfile{
    .signal_to_noise = 9.0, .overlap = 1.0, .efficiency = 1.0, .channels = 1.0, .lags = 1.0};

Cusum calibrated_cusum() {
  Cusum cusum({.false_alarm_period = 1e6,
               .alarm_share = 1.0,
               .freedom = kFreedom,
               .transient_margin = 0.0});
  cusum.calibrate(kProfile);
  return cusum;
}

/// A step without the echo that each filter expects, in standard deviations of its noise.
Echo missing_echo(double nominal, double robust) {
  return {.measured = true,
          .expected = nominal,
          .robust = {.expected = robust},
          .error = nominal * nominal};
}

/// What the ledger writes off of a loan taken at a score of zero: one repayment of one step's
/// worth.
double written_off(const Cusum& cusum) { return kBriskRate * cusum.threshold() / kFewestSteps; }

/// The number of such steps that raises the alarm; 0 if a thousand do not.
std::int64_t steps_to_alarm(Cusum& cusum, Echo echo, double next_sign = -1.0) {
  for (std::int64_t step = 0; step < 1000; ++step, echo.sign *= next_sign) {
    if (cusum.add(echo, 1.0, 1.0, step)) return step + 1;
  }
  return 0;
}

TEST(the_transient_detector_stops_the_borrowing_and_calls_in_the_loan) {
  Cusum cusum = calibrated_cusum();
  const Echo steady = missing_echo(3.0, 0.0);
  Echo moving = steady;
  moving.steady_share = 0.0;
  cusum.add(moving, 1.0, 1.0, 0);
  CHECK(cusum.score() == 0.0);
  cusum.add(steady, 1.0, 1.0, 1);
  CHECK(cusum.score() > 1.0);
  cusum.add(moving, 1.0, 1.0, 2);
  CHECK(cusum.score() <= written_off(cusum) + 1e-9);
}

TEST(of_the_two_variances_only_the_recent_one_takes_a_replay_for_noise) {
  const auto after = [](double energy) {
    NoiseVariance variance;
    for (int step = 0; step < 30; ++step) {
      variance.add({.along = energy,
                    .error = energy,
                    .output = energy,
                    .expected = 9.0,
                    .echo_energy = 9.0});
    }
    return variance;
  };
  const NoiseVariance replay = after(1.0 + 9.0);  // the noise and an old echo
  CHECK(replay.recent() > 8.0 && replay.nominal() < 2.0);
  const NoiseVariance burst = after(100.0);
  CHECK(burst.recent() > 80.0 && burst.nominal() > 60.0);
}

TEST(the_robust_variance_rises_on_the_first_step_of_a_burst) {
  RobustFilter filter;
  const double direction = 1.0;
  CHECK(filter.filter(std::array{TwoFrames{1.0, 1.0}}, 1.0, &direction, 1.0, 1.0).variance == 1.0);
  CHECK(filter.filter(std::array{TwoFrames{-9.0, 1.0, 1.0, 1.0}}, 1.0, &direction, 1.0, 1.0)
            .variance > 25.0);
}

TEST(the_robust_filter_finds_the_echo_under_a_smooth_error) {
  RobustFilter filter;
  const double direction = 1.0;
  for (int step = 0; step < 100; ++step) {
    const double echo = step % 2 == 0 ? 1.0 : -1.0;
    const FilterOutput filtered = filter.filter(
        std::array{TwoFrames{echo + 20.0, echo, 20.0 - echo, -echo}}, 1.0, &direction, 1.0, 1.0);
    if (step >= 50)
      CHECK(filtered.expected > 1.0 && std::abs(filtered.output - filtered.expected) < 0.1);
  }
}

TEST(the_quick_mean_absorbs_a_huge_offset) {
  constexpr Shape kShape{.outputs = 1, .inputs = 1, .lags = 2};
  constexpr double kOffset = 1e4;
  Noise noise;
  Sensors sensors(1);
  Predictor predictor(kShape);
  const LagWindow watermarks(1, kShape.lags);
  const auto adopt = [&](Index lags, double offset) {
    ArxModel model(kShape);
    model.lags = lags;
    model.offset[0] = offset;
    model.whitener(0, 0) = 1.0;
    predictor.adopt(model);
  };
  const auto residual_after = [&](int steps) {
    for (int step = 0; step < steps; ++step) {
      sensors.update(std::array{noise()});
      predictor.update(SensorView(sensors, std::nullopt), watermarks);
    }
    CHECK(predictor.usable());
    return std::abs(predictor.residual()[0]);
  };
  adopt(1, 0.0);
  CHECK(residual_after(500) < 5.0);
  adopt(1, kOffset);
  CHECK(residual_after(1) > 0.99 * kOffset);
  CHECK(residual_after(100) < 5.0);  // a rate of 1/64 would leave 2,070
}

TEST(the_clipped_t_bounds_the_evidence_of_one_step) {
  const auto evidence = [](double expected, double output) {
    Cusum cusum = calibrated_cusum();
    Echo echo = missing_echo(expected, expected);
    echo.output = echo.robust.output = output;
    echo.steady_share = 0.0;
    cusum.add(echo, 1.0, 1.0, 0);
    return cusum.score();
  };
  CHECK(near(evidence(1.0, 0.0), 0.5 * (kFreedom + 1.0) * std::log(1.0 + 1.0 / kFreedom)));
  CHECK(evidence(1.0, -1e3) < 0.01);  // Gaussian noise would make it 1,000.5
  CHECK(near(evidence(1e3, 0.0), calibrated_cusum().threshold() / kFewestSteps));
}

TEST(the_borrowing_ledger_keeps_nominal_evidence_alone_from_raising_the_alarm) {
  Cusum cusum = calibrated_cusum();
  CHECK(steps_to_alarm(cusum, missing_echo(3.0, 0.0)) == 0);
  const double credit = kCreditShare * cusum.threshold();
  CHECK(cusum.score() >= credit && cusum.score() <= credit + written_off(cusum) + 1e-9);
}

TEST(the_onset_hold_delays_an_alarm_on_borrowed_evidence_only) {
  const auto delay = [](bool held, double robust) {
    Cusum cusum = calibrated_cusum();
    if (held) cusum.time_onset(kProfile);
    return static_cast<double>(steps_to_alarm(cusum, missing_echo(3.0, robust)));
  };
  CHECK(delay(false, 1.0) > 0.0 && delay(false, 1.0) < 10.0);
  CHECK(delay(true, 1.0) == kOnsetSteps + 1.0);
  CHECK(delay(true, 3.0) == delay(false, 3.0));
}

TEST(the_onset_hold_lasts_longer_if_an_offset_explains_the_missing_echo) {
  Cusum cusum = calibrated_cusum();
  cusum.time_onset(kProfile);
  const auto delay = steps_to_alarm(cusum, missing_echo(3.0, 1.0), 1.0);
  CHECK(static_cast<double>(delay) == kOffsetSteps + 1.0);
}

TEST(the_stretch_follows_the_tail_of_healthy_peaks_up_to_a_factor_of_two) {
  const auto stretch = [](double mean_excess) {
    Threshold threshold(1e6, 0.0);
    for (int peak = 0; peak < 2000; ++peak) {
      threshold.add_peak(kHighPeak * threshold.nominal() + mean_excess);
    }
    return threshold.value() / threshold.nominal();
  };
  CHECK(stretch(1.0) == 1.0);
  CHECK(std::abs(stretch(1.5) - 1.5) < 0.1);
  CHECK(stretch(5.0) == 2.0);
}

}  // namespace
}  // namespace physmark::detail
