#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "bound.hpp"
#include "guard/engine.hpp"
#include "guard/identification/hold_choice.hpp"
#include "guard/safeguards.hpp"
#include "guard/watermark/target_delay.hpp"
#include "module.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {
namespace {

using BoundGuard = Bound<GuardEngine>;
using Table = py::array_t<double, py::array::c_style | py::array::forcecast>;
using Pair = std::optional<std::pair<double, double>>;

std::optional<GainRange> range_of(const Pair& pair) {
  return pair ? std::optional(GainRange{pair->first, pair->second}) : std::nullopt;
}

void require_columns(const Table& table, py::ssize_t rows, py::ssize_t columns) {
  if (table.ndim() != 2 || table.shape(0) != rows || table.shape(1) != columns) {
    throw std::invalid_argument("An array does not have the guard's sizes.");
  }
}

Matrix symmetric_matrix(const Table& table, Index size) {
  require_columns(table, size, size);
  return Eigen::Map<const Matrix>(table.data(), size, size);
}

/// The optional arguments of a step, each null or None if it was not given.
class GivenSignals {
 public:
  GivenSignals(const BoundGuard& guard, py::handle command, py::handle setpoints,
               py::handle point) {
    if (given(command))
      signals_.command = command_.emplace(command, guard.n_inputs(), "command").values();
    if (given(setpoints)) {
      const Index count = guard.get().n_setpoints();
      if (count == 0) {
        throw py::value_error(
            "setpoints were given, but this guard takes none. Make it with n_setpoints.");
      }
      signals_.setpoints = setpoints_.emplace(setpoints, count, "setpoints").values();
    }
    if (given(point)) {
      const Index count = guard.n_inputs() > 1 && is_one_number(point) ? 1 : guard.n_inputs();
      signals_.operating_point = point_.emplace(point, count, "operating_point").values();
    }
  }

  [[nodiscard]] const LoopSignals& get() const { return signals_; }

 private:
  static bool given(py::handle value) { return value && !value.is_none(); }
  static bool is_one_number(py::handle value) {
    if (PyFloat_Check(value.ptr())) return true;
    if (py::isinstance<py::array>(value))
      return py::reinterpret_borrow<py::array>(value).size() == 1;
    const Py_ssize_t length = PyObject_Length(value.ptr());
    PyErr_Clear();
    return length <= 1;
  }

  std::optional<Reading> command_;
  std::optional<Reading> setpoints_;
  std::optional<Reading> point_;
  LoopSignals signals_;
};

/// y, command, setpoints and operating_point, from CPython's vectorcall form.
std::array<py::handle, 4> guard_step_arguments(PyObject* const* arguments, Py_ssize_t n_positional,
                                               PyObject* keywords) {
  // A keyword in the source is this very string, so comparing pointers nearly always finds it.
  static const std::array names{
      PyUnicode_InternFromString("y"), PyUnicode_InternFromString("command"),
      PyUnicode_InternFromString("setpoints"), PyUnicode_InternFromString("operating_point")};
  std::array<py::handle, 4> values;
  if (n_positional == 1) values[0] = arguments[0];
  bool fits = n_positional <= 1;
  for (Py_ssize_t i = 0; fits && i < PyTuple_GET_SIZE(keywords); ++i) {
    PyObject* const keyword = PyTuple_GET_ITEM(keywords, i);
    auto name = std::find(names.begin(), names.end(), keyword);
    if (name == names.end()) {
      name = std::find_if(names.begin(), names.end(),
                          [&](PyObject* known) { return PyUnicode_Compare(known, keyword) == 0; });
    }
    const auto place = static_cast<std::size_t>(name - names.begin());
    fits = place < values.size() && !values[place];
    if (fits) values[place] = arguments[n_positional + i];
  }
  if (!fits || !values[0]) {
    throw py::type_error(
        "step() takes one argument, the reading y, and the keywords command, setpoints and "
        "operating_point.");
  }
  return values;
}

PyObject* guard_step_method(PyObject* self, PyObject* const* arguments, Py_ssize_t n_positional,
                            PyObject* keywords) {
  if (keywords == nullptr) return step_method<GuardEngine>(self, arguments, n_positional, keywords);
  try {
    BoundGuard& bound = bound_self<GuardEngine>(self);
    const auto given = guard_step_arguments(arguments, n_positional, keywords);
    const Reading y(given[0], bound.n_outputs(), "y");
    const GivenSignals signals(bound, given[1], given[2], given[3]);
    return new_array(bound.get().step(y.values(), signals.get())).release().ptr();
  } catch (const std::exception&) {
    py::detail::try_translate_exceptions();
    return nullptr;
  }
}

constexpr const char* kGuardStepDocstring =
    R"(step($self, y, *, command=None, setpoints=None, operating_point=None)
--

Take this step's reading and return the watermark to add to this step's control input.

Parameters
----------
y : array_like, shape (n_outputs,)
    The sensor readings, of any real type: a vector, row, column, list or Series, or a number if
    there is one output. NaN, None, ``pandas.NA`` and masked entries count as missing.
command : array_like, shape (n_inputs,), optional
    The controller's output on this step. Its sum with the watermark then stays within `limits`.
    NaN counts as not given.
setpoints : array_like, shape (n_setpoints,), optional
    Signals that move the loop and do not depend on the watermark. If they are left out or NaN,
    they keep their last values. So does a value far beyond all before it, unless such values last.
operating_point : float or array_like, optional
    What the plant's gain depends on: one number, or one for each input. If it is left out, it
    keeps its last value. NaN is a point that the guard does not know.

Returns
-------
numpy.ndarray, shape (n_inputs,)
    The watermark, as a new array. It is always finite, and first shows in the next reading.
)";

constexpr const char* kObserveDocstring =
    R"(Take a step whose watermark was chosen elsewhere. It returns nothing.

Parameters
----------
y, setpoints, operating_point
    As for `step`.
watermark : array_like, shape (n_inputs,)
    The signal that was added to the inputs after reading `y`. The proofs of life hold only as far
    as it is secret and unpredictable.
)";

/// A new array of what `get` gives for each input.
template <class Get>
py::object for_each_input(const GuardEngine& guard, const Get& get) {
  std::vector<double> values;
  values.reserve(static_cast<std::size_t>(guard.n_inputs()));
  for (Index j = 0; j < guard.n_inputs(); ++j) values.push_back(get(j));
  return new_array(values);
}

std::span<const double> row_of(const std::optional<Table>& table, py::ssize_t row) {
  if (!table) return {};
  return {table->data(row), static_cast<std::size_t>(table->shape(1))};
}

/// The outputs of which `holds` is true.
template <class Test>
py::tuple outputs_that(const GuardEngine& guard, const Test& holds) {
  py::list outputs;
  for (Index i = 0; i < guard.n_outputs(); ++i) {
    if (holds(i)) outputs.append(i);
  }
  return {outputs};
}

/// A list of the guard's figures, and then one for each sensor.
py::list published(const GuardEngine& guard) {
  const Bulletin& figures = guard.published();
  py::list lists;
  lists.append(py::make_tuple(figures.shown(Bulletin::threshold),
                              figures.shown(Bulletin::joint_delay),
                              figures.shown(Bulletin::joint_blind_limit)));
  for (Index i = 0; i < guard.n_outputs(); ++i) {
    lists.append(py::make_tuple(
        figures.shown(Bulletin::echo_ratio, i), figures.shown(Bulletin::expected_delay, i),
        figures.shown(Bulletin::proof_age, i), figures.shown(Bulletin::blind_limit, i),
        figures.shown(Bulletin::gain, i), figures.shown(Bulletin::amplitude_needed, i)));
  }
  return lists;
}

py::tuple observe_block(BoundGuard& self, const Table& readings, const Table& watermarks,
                        const std::optional<Table>& setpoints, const std::optional<Table>& points) {
  const py::ssize_t rows = readings.ndim() > 0 ? readings.shape(0) : 0;
  require_columns(readings, rows, self.n_outputs());
  require_columns(watermarks, rows, self.n_inputs());
  if (setpoints) require_columns(*setpoints, rows, self.get().n_setpoints());
  if (points) require_columns(*points, rows, points->size() == rows ? 1 : self.n_inputs());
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
      guard.observe(
          {readings.data(done), m}, {watermarks.data(done), p},
          {.setpoints = row_of(setpoints, done), .operating_point = row_of(points, done)});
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

/// `delays` has a row for each hold. There is a target for each of its columns, or none.
Index best_hold_of_table(const std::vector<Index>& holds, const Table& delays,
                         const std::vector<double>& targets) {
  const py::ssize_t sensors = delays.ndim() == 2 && !holds.empty() ? delays.shape(1) : 0;
  require_columns(delays, std::max<py::ssize_t>(std::ssize(holds), 1), sensors);
  if (!targets.empty()) require_columns(delays, std::ssize(holds), std::ssize(targets));
  const CostOfDelay cost = [&](Index sensor, double hold, double delay) {
    const double target = targets[static_cast<std::size_t>(sensor)];
    return target < kInfinity ? cost_of_target(hold, delay, target) : 0.0;
  };
  const bool any =
      std::any_of(targets.begin(), targets.end(), [](double t) { return t < kInfinity; });
  return best_hold(holds, Matrix::Map(delays.data(), sensors, std::ssize(holds)),
                   any ? cost : nullptr);
}

}  // namespace

void bind_guard(py::module_& module) {
  module.attr("MAX_DEAD_TIME") = kMaxDeadTime;
  module.attr("MAX_SETPOINTS") = kMaxSetpoints;
  module.def("best_hold", &best_hold_of_table);
  module.def("switch_off_safeguard", [](std::string name) {
    static std::string kept;
    switched_off = kept = std::move(name);
  });
  py::class_<BoundGuard> guard(module, "Guard", py::module_local());
  guard.def(py::init([](std::size_t n_outputs, std::size_t n_inputs, std::vector<double> amplitude,
                        std::optional<double> budget, std::vector<double> cost, double period,
                        std::optional<std::uint64_t> seed, std::optional<std::size_t> hold,
                        std::vector<double> low, std::vector<double> high, std::size_t n_setpoints,
                        std::vector<double> targets, std::vector<std::size_t> required,
                        std::optional<double> patience, const Pair& gain_range,
                        std::size_t max_dead_time) {
    return std::make_unique<BoundGuard>(GuardEngine(
        {n_outputs, n_inputs, std::move(amplitude), budget, std::move(cost), period, seed,
         hold.value_or(kAutoHold), std::move(low), std::move(high), n_setpoints, std::move(targets),
         std::move(required), patience, range_of(gain_range), max_dead_time}));
  }));
  def_step(guard, guard_step_method, kGuardStepDocstring);
  def_checkpoint(guard);

  guard.def(
      "observe",
      [](BoundGuard& self, py::handle y, py::handle watermark, py::handle setpoints,
         py::handle point) {
        const Reading reading(y, self.n_outputs(), "y");
        const Reading applied(watermark, self.n_inputs(), "watermark");
        const GivenSignals signals(self, {}, setpoints, point);
        self.get().observe(reading.values(), applied.values(), signals.get());
      },
      py::arg("y"), py::arg("watermark"), py::kw_only(), py::arg("setpoints") = py::none(),
      py::arg("operating_point") = py::none(), kObserveDocstring);
  guard.def(
      "acknowledge", [](BoundGuard& self) { self.get().acknowledge(); },
      "End an alarm. The guard is UNVERIFIED until its model, or a new one, shows an echo again.");

  guard.def("_set_paused",
            [](BoundGuard& self, const std::vector<std::size_t>& inputs, bool paused) {
              for (const std::size_t input : inputs) self.get().set_paused(input, paused);
            });
  guard.def("_set_amplitude", [](BoundGuard& self, const std::vector<double>& amplitude) {
    self.get().set_amplitude(amplitude);
  });
  guard.def("_set_required", [](BoundGuard& self, const std::vector<std::size_t>& outputs) {
    self.get().set_required(outputs);
  });
  guard.def_property(
      "_patience", [](const BoundGuard& self) { return self.get().patience(); },
      [](BoundGuard& self, std::optional<double> steps) { self.get().set_patience(steps); });
  guard.def_property(
      "_gain_range",
      [](const BoundGuard& self) {
        const auto range = self.get().gain_range();
        return range ? Pair({range->low, range->high}) : std::nullopt;
      },
      [](BoundGuard& self, const Pair& range) { self.get().set_gain_range(range_of(range)); });
  guard.def_property(
      "_note", [](const BoundGuard& self) { return py::bytes(self.get().note()); },
      [](BoundGuard& self, const py::bytes& note) { self.get().set_note(note); });

  const auto property = [&guard](const char* name, auto get, const char* meaning) {
    guard.def_property_readonly(
        name, [get](const BoundGuard& self) { return std::invoke(get, self.get()); }, meaning);
  };
  property("_status", [](const GuardEngine& g) { return static_cast<int>(g.status()); }, "");
  property("_reason", [](const GuardEngine& g) { return static_cast<int>(g.reason()); }, "");
  property(
      "_details",
      [](const GuardEngine& g) {
        py::list details;
        for (Index i = 0; i < g.n_outputs(); ++i) {
          details.append(py::make_tuple(static_cast<int>(g.reason(i)), g.echo_ratio(i), g.gain(i),
                                        g.amplitude_needed(i)));
        }
        return details;
      },
      "");
  property("_amplitude", [](const GuardEngine& g) { return for_each_input(g, g.amplitude()); }, "");
  property(
      "_limits",
      [](const GuardEngine& g) {
        return py::make_tuple(for_each_input(g, g.sizer().low()),
                              for_each_input(g, g.sizer().high()));
      },
      "");
  property(
      "_paused",
      [](const GuardEngine& g) {
        py::list paused;
        for (Index j = 0; j < g.n_inputs(); ++j) {
          if (g.sizer().paused(j)) paused.append(j);
        }
        return py::tuple(paused);
      },
      "");
  property(
      "_targets",
      [](const GuardEngine& g) {
        std::vector<double> targets;
        targets.reserve(static_cast<std::size_t>(g.n_outputs()));
        for (Index i = 0; i < g.n_outputs(); ++i) targets.push_back(g.target_delay(i));
        return new_array(targets);
      },
      "");
  property(
      "_required",
      [](const GuardEngine& g) { return outputs_that(g, [&](Index i) { return g.required(i); }); },
      "");
  property(
      "uncovered",
      [](const GuardEngine& g) { return outputs_that(g, [&](Index i) { return g.uncovered(i); }); },
      "The required outputs that are not watched.");
  property("_published", &published, "");
  property("_seeded", &GuardEngine::seeded, "");
  property("_scheduled", &GuardEngine::scheduled, "");
  property("_n_setpoints", &GuardEngine::n_setpoints, "");
  property(
      "_rms",
      [](const GuardEngine& g) {
        return for_each_input(g, [&](Index j) { return g.published().shown(Bulletin::rms, j); });
      },
      "");
  property(
      "_travel",
      [](const GuardEngine& g) {
        return for_each_input(g, [&](Index j) { return g.published().shown(Bulletin::travel, j); });
      },
      "");
  property(
      "alarm", [](const GuardEngine& g) { return g.status() == Status::alarm; },
      "Whether the alarm is raised. It stays until `acknowledge`.");
  property("score", &GuardEngine::score,
           "The evidence of an attack, from the test that is nearest to its alarm.");
  property("threshold", &GuardEngine::threshold, "The score at which the alarm is raised.");
  property("expected_delay", &GuardEngine::expected_delay,
           "The median steps from the start of a replay to the alarm; infinite unless WATCHING or "
           "PARTIAL.");
  property("attack_start", &GuardEngine::attack_start,
           "During an alarm, the likeliest first false step, counted from 0; otherwise None.");
  property("blind_limit", &GuardEngine::blind_limit,
           "The most steps for which it can say WATCHING once all the readings are false; infinite "
           "while LEARNING.");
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
           "The mean number of steps between false alarms that the guard aims at.");
  property("steps", &GuardEngine::steps, "The number of readings taken.");
  property("hold", &GuardEngine::hold,
           "The hold in force: the watermark changes at most every so many steps.");
  property("skipped", &GuardEngine::skipped,
           "The number of readings that held a bad value: NaN, infinite or wild.");
  property(
      "dead_channels",
      [](const GuardEngine& g) {
        return outputs_that(g, [&](Index i) { return g.sensors().dead(i); });
      },
      "The outputs that the joint test leaves out: missing, or frozen while others move.");
  property(
      "max_dead_time", [](const GuardEngine& g) { return g.shape().reach; },
      "The longest dead time that the guard looks for, in steps.");
  property("_lags", [](const GuardEngine& g) { return g.shape().lags; }, "");

  guard.def(
      "_draw",
      [](BoundGuard& self, py::handle command) {
        const GivenSignals signals(self, command, {}, {});
        return new_array(self.get().draw(signals.get().command));
      },
      py::arg("command") = py::none());
  guard.def("_observe_block", &observe_block, py::arg("readings"), py::arg("watermarks"),
            py::arg("setpoints") = py::none(), py::arg("operating_point") = py::none());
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
