#include "simulation/simulation.hpp"

#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <array>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "bound.hpp"
#include "cusum.hpp"
#include "detector/chi_squared.hpp"
#include "detector/engine.hpp"
#include "detector/residual_engine.hpp"
#include "detector/statistic_sum.hpp"
#include "guard/engine.hpp"
#include "learner/engine.hpp"
#include "simulation/recording.hpp"
#include "simulation/summed.hpp"
#include "simulation/trials.hpp"
#include "user_parts.hpp"

namespace physmark::detail {
namespace {

/// Ends a run on Ctrl-C. It also calls `tick`, a Python callable or None, which may raise.
Interruption python_interruption(py::handle tick) {
  return Interruption([tick] {
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (!tick.is_none()) tick();
  });
}

template <class Engine>
void def_run(py::class_<Simulation>& simulation) {
  simulation.def(
      "run", [](Simulation& self, Bound<Engine>& engine, std::int64_t steps, RunSummary& summary,
                std::int64_t every, MatrixRef record, py::handle tick) {
        Interruption interruption = python_interruption(tick);
        const Lease lease(engine);
        const py::gil_scoped_release release;
        run_recorded(self, lease.get(), {}, steps, summary, every, record, interruption);
      });
}

void run_in_python(Simulation& self, const py::object& watermarker, bool white,
                   const py::object& loop, const py::object& forge, const py::object& actuator,
                   std::int64_t steps, RunSummary& summary, std::int64_t every, MatrixRef record,
                   py::handle tick) {
  Interruption interruption = python_interruption(tick);
  const auto run = [&](auto engine) {
    run_recorded(self, engine, python_parts(loop, forge, actuator), steps, summary, every, record,
                 interruption);
  };
  if (watermarker.is_none()) {
    run(NoWatermark{self.n_outputs(), Vector::Zero(self.n_inputs())});
  } else if (py::isinstance<Bound<GuardEngine>>(watermarker)) {
    run(PythonGuard(watermarker, white));
  } else {
    run(PythonWatermarker(watermarker, white));
  }
}

/// `run` and `trials` for a Cusum and the engine that it wraps.
template <class Engine>
void def_summed(py::class_<Simulation>& simulation) {
  simulation.def("run_summed", [](Simulation& self, Bound<Engine>& engine, Bound<CusumState>& cusum,
                                  std::int64_t steps, RunSummary& summary, std::int64_t every,
                                  MatrixRef record, py::handle tick) {
    Interruption interruption = python_interruption(tick);
    const Lease engine_lease(engine);
    const Lease cusum_lease(cusum);
    const py::gil_scoped_release release;
    Summed<Engine&, StatisticSum&> summed{engine_lease.get(), cusum_lease.get().sum};
    run_recorded(self, summed, {}, steps, summary, every, record, interruption);
  });
  simulation.def("summed_trials", [](const Simulation& self, const Bound<Engine>& engine,
                                     const Bound<CusumState>& cusum, const TrialPlan& plan,
                                     const std::vector<std::uint64_t>& seeds, py::handle tick) {
    Interruption interruption = python_interruption(tick);
    const Summed<Engine, StatisticSum> summed{engine.get(), cusum.get().sum};
    const py::gil_scoped_release release;
    return run_trials(self, summed, plan, seeds, interruption);
  });
}

template <class Engine>
void def_watermarker(py::module_& module, py::class_<Simulation>& simulation) {
  def_run<Engine>(simulation);
  def_summed<Engine>(simulation);
  simulation.def("trials", [](const Simulation& self, Bound<Engine>& engine, const TrialPlan& plan,
                              const std::vector<std::uint64_t>& seeds, py::handle tick) {
    Interruption interruption = python_interruption(tick);
    const Lease lease(engine);
    const py::gil_scoped_release release;
    return run_trials(self, lease.get(), plan, seeds, interruption);
  });
  // The start of a trial, for an engine that is part of a user's object.
  module.def("restart_engine",
             [](Bound<Engine>& engine, const Bound<Engine>& prototype, std::uint64_t seed) {
               engine.get() = prototype.get();
               engine.get().reseed(seed);
             });
}

void bind_simulation_inputs(py::module_& module) {
  py::class_<Controller>(module, "Controller").def(py::init<LinearSystem, Matrix>());
  py::class_<Process>(module, "Process")
      .def(py::init<LinearSystem, Matrix, Matrix, std::optional<Controller>>())
      .def_static("sparse", [](const LinearSystem& plant, const Matrix& noise_gain,
                               const SparseMatrix& state_noise_gain, std::int64_t run_in_steps) {
        return Process(plant, noise_gain, state_noise_gain, run_in_steps);
      });
  py::class_<Attack>(module, "Attack")
      .def(py::init([](std::uint8_t kind, std::int64_t start, std::int64_t stop,
                       const std::vector<Index>& channels, Index length, const Vector& values,
                       const Vector& actuator, const std::optional<std::array<Matrix, 3>>& mode) {
        return Attack{static_cast<Attack::Kind>(kind),
                      start,
                      stop,
                      channels,
                      length,
                      values,
                      actuator,
                      mode ? Attack::Mode{(*mode)[0], (*mode)[1], (*mode)[2]} : Attack::Mode{}};
      }));
  py::class_<TrialPlan>(module, "TrialPlan")
      .def(py::init<std::int64_t, std::int64_t, Attack, Matrix, Matrix>());
  py::class_<Bound<NoWatermark>>(module, "NoWatermark").def(py::init([](Index m, Index p) {
    return std::make_unique<Bound<NoWatermark>>(NoWatermark{m, Vector::Zero(p)});
  }));
}

void bind_simulation_outputs(py::module_& module) {
  py::class_<RunSummary>(module, "RunSummary")
      .def_readonly("steps", &RunSummary::steps)
      .def_readonly("signal_moments", &RunSummary::signal_moments)
      .def_readonly("watermark_moments", &RunSummary::watermark_moments)
      .def_readonly("response_moments", &RunSummary::response_moments)
      .def_readonly("state_cost", &RunSummary::state_cost)
      .def_readonly("watching_step", &RunSummary::watching_step)
      .def_readonly("alarm_step", &RunSummary::alarm_step)
      .def_readonly("suspect_channels", &RunSummary::suspect_channels);
  py::class_<TrialOutcomes>(module, "TrialOutcomes")
      .def_readonly("healthy", &TrialOutcomes::healthy)
      .def_readonly("attacked", &TrialOutcomes::attacked)
      .def_readonly("healthy_alarm", &TrialOutcomes::healthy_alarm)
      .def_readonly("attacked_alarm", &TrialOutcomes::attacked_alarm)
      .def_readonly("spend", &TrialOutcomes::spend)
      .def_readonly("suspect_channels", &TrialOutcomes::suspect_channels)
      .def_readonly("learned", &TrialOutcomes::learned);
}

}  // namespace

void bind_simulation(py::module_& module) {
  bind_simulation_inputs(module);
  bind_simulation_outputs(module);
  // Python gives each run a Simulation of its own, so none is shared between threads.
  py::class_<Simulation> simulation(module, "Simulation");
  simulation.def(py::init<Process, LinearSystem>())
      .def(py::init<Index, Index>())
      .def_property_readonly(
          "sizes",
          [](const Simulation& self) { return std::pair(self.n_outputs(), self.n_inputs()); })
      .def_property_readonly("step", &Simulation::step)
      .def_property_readonly("broken_off", &Simulation::broken_off)
      .def_property_readonly("response_state", &Simulation::response_state)
      .def("copy", [](const Simulation& self) { return self; })
      .def("restart",
           [](Simulation& self, std::uint64_t seed, py::handle tick) {
             Interruption interruption = python_interruption(tick);
             const py::gil_scoped_release release;
             self.restart(seed, interruption);
           })
      .def("reseed", &Simulation::reseed)
      .def("set_attack",
           [](Simulation& self, const std::optional<Attack>& attack, py::handle tick) {
             Interruption interruption = python_interruption(tick);
             const py::gil_scoped_release release;
             self.set_attack(attack, interruption);
           })
      .def("weigh_state", &Simulation::weigh_state)
      .def("new_summary", &Simulation::new_summary)
      .def("run_in_python", &run_in_python)
      .def("save_state", [](const Simulation& self) { return copy_bytes(self.save_state()); })
      .def("restore_state",
           [](Simulation& self, const py::bytes& state, const std::optional<Attack>& attack) {
             self.restore_state(view_bytes(state), attack);
           });
  def_run<NoWatermark>(simulation);
  def_watermarker<DetectorEngine>(module, simulation);
  def_watermarker<ChiSquaredEngine>(module, simulation);
  def_watermarker<ResidualEngine>(module, simulation);
  def_watermarker<LearnerEngine>(module, simulation);
  def_watermarker<GuardEngine>(module, simulation);
}

}  // namespace physmark::detail
