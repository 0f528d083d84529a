#include "guard/detection/monitor_bank.hpp"

#include <optional>
#include <utility>

#include "check.hpp"
#include "guard/echoing_sensors.hpp"

namespace physmark::detail {
namespace {

/// Monitors that have been given the true models, and have proved them.
struct WatchedSensors {
  static constexpr Shape kShape = EchoingSensors::kShape;
  /// Ten times the delay of an ideal test on an echo of twice the noise.
  static constexpr int kPatience = 150;
  /// Three times what the weakest echo here needs to be trusted.
  static constexpr int kStart = 1500;

  explicit WatchedSensors(double second_gain = EchoingSensors::kGain) {
    plant.gains[1] = second_gain;
    spectrum.covariance.setIdentity();
    for (const auto channel :
         {std::optional<Index>(), std::optional<Index>(0), std::optional<Index>(1)}) {
      const Shape shape = channel ? kShape.one_channel() : kShape;
      ArxModel model(shape);
      model.lags = 1;
      model.shrinkage = 1.0;
      model.whitener.setIdentity();
      model.watermark_weights.row(0) =
          Vector::Map(plant.gains.data(), 2).segment(channel.value_or(0), shape.outputs);
      model.echo_energy = model.watermark_weights.squaredNorm();
      EqualizerDesign design(shape);
      design.complete(model, spectrum);
      monitors.take({channel, model, design.result()});
      monitors.start_from_model(channel, 1.0);
    }
    CHECK(monitors.status() == Status::learning);
    CHECK(!run(kStart) && monitors.status() == Status::watching);
  }

  /// Stops, and is true, once an alarm is raised.
  bool run(int frames) {
    for (int k = 0; k < frames; ++k) {
      plant.next();
      monitors.start_frame();
      if (monitors.test(plant.frame(), plant.clock, kInfinity)) return true;
    }
    return false;
  }
  [[nodiscard]] Status status_of(Index sensor) const { return monitors.of(sensor).status(); }

  EchoingSensors plant;
  WatermarkSpectrum spectrum{kShape};
  MonitorBank monitors{kShape, 1e9};
};

TEST(the_sensor_that_loses_its_echo_is_named_and_the_attack_dated) {
  WatchedSensors bank;
  bank.plant.gains[1] = 0.0;
  CHECK(bank.run(WatchedSensors::kPatience));
  CHECK(bank.monitors.suspects().size() == 1 && bank.monitors.suspects()[0] == 1);
  CHECK(std::abs(bank.monitors.attack_start() - WatchedSensors::kStart) < 15);
  bank.monitors.acknowledge(bank.plant.clock);
  CHECK(bank.monitors.verdict().relearning == 2 && bank.status_of(0) == Status::watching);
}

TEST(a_slow_sensor_is_in_doubt_after_an_attack_that_it_may_have_been_part_of) {
  WatchedSensors bank(0.4);
  bank.plant.gains = {0.0, 0.0};
  CHECK(bank.run(WatchedSensors::kPatience));
  bank.monitors.acknowledge(bank.plant.clock);
  CHECK(bank.monitors.of(1).mode() == Mode::doubted && bank.status_of(1) == Status::unverified);

  MonitorBank loaded(WatchedSensors::kShape, 1e9);
  save_and_load(bank.monitors, loaded);
  loaded.resume(bank.spectrum, bank.plant.clock);
  bank.monitors = std::move(loaded);
  bank.monitors.set_patience(kInfinity);
  CHECK(!bank.run(5000) && bank.monitors.of(1).mode() == Mode::probation);
}

TEST(the_monitors_vouch_only_for_readings_that_echo) {
  for (const bool live : {true, false}) {
    WatchedSensors bank;
    bank.monitors.rows_cut();
    CHECK(!bank.monitors.vouches());
    if (!live) bank.plant.gains[0] = 0.0;
    bank.run(12 + 3 * 8);  // a bet on a strong echo wins nearly one of the 8 bits
    CHECK(bank.monitors.of(0).vouches() == live && bank.monitors.of(1).vouches());
    if (live) CHECK(bank.monitors.vouches());
  }
}

TEST(provisional_rows_leave_a_watched_sensor_its_gain) {
  WatchedSensors bank;
  bank.monitors.rows_discarded();
  bank.run(2);  // too few frames to show an echo by themselves
  bank.monitors.rows_cut();
  bank.monitors.rows_admitted(0.0, true);
  CHECK(bank.status_of(0) == Status::watching && bank.status_of(1) == Status::watching);
}

TEST(monitors_that_have_dropped_their_models_still_run_out_of_patience) {
  WatchedSensors bank;
  CHECK(bank.monitors.calm());
  bank.monitors.set_patience(200.0);
  bank.monitors.drop_models();
  CHECK(bank.monitors.longest_dead_time(0, 4) == 0 && !bank.monitors.all_echoes_found());
  CHECK(!bank.run(190) && bank.run(20) && bank.monitors.out_of_patience());
  bank.monitors.acknowledge(bank.plant.clock);
  CHECK(bank.monitors.of(0).mode() == Mode::starting_over && !bank.run(190));
}

}  // namespace
}  // namespace physmark::detail
