#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <stdexcept>
#include <vector>

#include "bound.hpp"
#include "guard/engine.hpp"
#include "guard/identification/hold_choice.hpp"
#include "module.hpp"

namespace physmark::detail {
namespace {

using BoundGuard = Bound<GuardEngine>;
using Table = py::array_t<double, py::array::c_style | py::array::forcecast>;

void require_columns(const Table& table, py::ssize_t rows, py::ssize_t columns) {
  if (table.ndim() != 2 || table.shape(0) != rows || table.shape(1) != columns) {
    throw std::invalid_argument("An array does not have the guard's sizes.");
  }
}

Matrix symmetric_matrix(const Table& table, Index size) {
  require_columns(table, size, size);
  return Eigen::Map<const Matrix>(table.data(), size, size);
}

py::tuple observe_block(BoundGuard& self, const Table& readings, const Table& watermarks) {
  const py::ssize_t rows = readings.ndim() > 0 ? readings.shape(0) : 0;
  require_columns(readings, rows, self.n_outputs());
  require_columns(watermarks, rows, self.n_inputs());
  const auto m = static_cast<std::size_t>(self.n_outputs());
  const auto p = static_cast<std::size_t>(self.n_inputs());
  py::array_t<std::uint8_t> status(rows);
  py::array_t<double> score(rows);
  py::array_t<double> threshold(rows);
  py::array_t<std::uint8_t> channel_status({rows, static_cast<py::ssize_t>(m)});
  py::ssize_t done = 0;
  {
    const Lease lease(self);
    const py::gil_scoped_release released;
    GuardEngine& guard = lease.get();
    const bool was_alarmed = guard.status() == Status::alarm;
    while (done < rows && (was_alarmed || guard.status() != Status::alarm)) {
      guard.observe({readings.data(done), m}, {watermarks.data(done), p});
      *status.mutable_data(done) = static_cast<std::uint8_t>(guard.status());
      std::uint8_t* channels = channel_status.mutable_data(done);
      for (Index i = 0; i < guard.n_outputs(); ++i) {
        channels[i] = static_cast<std::uint8_t>(guard.channel(i).status);
      }
      *score.mutable_data(done) = guard.score();
      *threshold.mutable_data(done++) = guard.threshold();
    }
  }
  const py::slice taken(0, done, 1);
  return py::make_tuple(status[taken], score[taken], threshold[taken], channel_status[taken]);
}

}  // namespace

void bind_guard(py::module_& module) {
  module.attr("CLEARLY_BETTER") = kClearlyBetter;
  module.attr("USELESS_DELAY") = kUselessDelay;
  py::class_<BoundGuard> guard(module, "Guard", py::module_local());
  guard.def(py::init([](std::size_t n_outputs, std::size_t n_inputs, std::vector<double> amplitude,
                        std::optional<double> budget, std::vector<double> cost, double period,
                        std::optional<std::uint64_t> seed, std::optional<std::size_t> hold) {
    return std::make_unique<BoundGuard>(
        GuardEngine({n_outputs, n_inputs, std::move(amplitude), budget, std::move(cost), period,
                     seed, hold.value_or(kAutoHold)}));
  }));
  def_step(guard);
  def_checkpoint(guard);

  guard.def(
      "observe",
      [](BoundGuard& self, py::handle y, py::handle watermark) {
        const Reading reading(y, self.n_outputs(), "y");
        const Reading applied(watermark, self.n_inputs(), "watermark");
        self.get().observe(reading.values(), applied.values());
      },
      py::arg("y"), py::arg("watermark"),
      "As `step`, for a watermark chosen elsewhere: the one applied after reading `y`.");
  guard.def(
      "acknowledge", [](BoundGuard& self) { self.get().acknowledge(); },
      "End an alarm. The guard is UNVERIFIED until its model, or a new one, shows an echo again.");

  const auto property = [&guard](const char* name, auto get, const char* meaning) {
    guard.def_property_readonly(
        name, [get](const BoundGuard& self) { return std::invoke(get, self.get()); }, meaning);
  };
  property("_status", [](const GuardEngine& g) { return static_cast<int>(g.status()); }, "");
  property(
      "alarm", [](const GuardEngine& g) { return g.status() == Status::alarm; },
      "Whether the alarm is raised. It stays until `acknowledge`.");
  property("score", &GuardEngine::score, "The evidence of an attack; zero when there is none.");
  property("threshold", &GuardEngine::threshold, "The score at which the alarm is raised.");
  property("expected_delay", &GuardEngine::expected_delay,
           "The median steps from the start of a replay to the alarm; infinite unless watching.");
  property("attack_start", &GuardEngine::attack_start,
           "During an alarm, the likeliest first false step, counted from 0; otherwise None.");
  property("blind_limit", &GuardEngine::blind_limit,
           "The most steps for which it can say WATCHING once all the readings are false.");
  property(
      "_channels",
      [](const GuardEngine& g) {
        py::list channels;
        for (Index i = 0; i < g.n_outputs(); ++i) {
          const Guard::Channel channel = g.channel(i);
          channels.append(py::make_tuple(static_cast<int>(channel.status), channel.expected_delay,
                                         channel.proof_age, channel.blind_limit));
        }
        return channels;
      },
      "");
  property(
      "suspect_channels",
      [](const GuardEngine& g) {
        py::list suspects;
        for (const std::size_t output : g.suspect_channels()) suspects.append(output);
        return py::tuple(suspects);
      },
      "During an alarm, the outputs that lost their echo, likeliest first; otherwise ().");
  property("false_alarm_period", &GuardEngine::false_alarm_period,
           "The least mean number of steps between false alarms.");
  property("steps", &GuardEngine::steps, "The number of readings taken.");
  property("hold", &GuardEngine::hold,
           "The hold in force: the watermark changes at most every so many steps.");
  property("skipped", &GuardEngine::skipped,
           "The number of readings that held a bad value: NaN, infinite or wild.");
  property(
      "dead_channels",
      [](const GuardEngine& g) {
        py::list dead;
        for (Index i = 0; i < g.n_outputs(); ++i) {
          if (g.sensors().dead(i)) dead.append(i);
        }
        return py::tuple(dead);
      },
      "The outputs that are left out: missing, or frozen while others move.");
  property("_lags", [](const GuardEngine& g) { return g.shape().lags; }, "");

  guard.def("_draw", [](BoundGuard& self) { return new_array(self.get().draw()); });
  guard.def("_observe_block", &observe_block);
  guard.def("_design_for", [](BoundGuard& self, const Table& rows, const Table& cost_matrix) {
    GuardEngine& engine = self.get();
    const Matrix covariance =
        engine.design_for(symmetric_matrix(rows, engine.shape().row_length() - 1),
                          symmetric_matrix(cost_matrix, engine.n_inputs()));
    return Table({covariance.rows(), covariance.cols()}, covariance.data());
  });
  guard.def("_start_from", [](BoundGuard& self, const Table& rows) {
    return self.get().start_from(symmetric_matrix(rows, self.get().shape().row_length() - 1));
  });
}

}  // namespace physmark::detail
