#include "simulation/simulation.hpp"

#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstdint>
#include <optional>
#include <vector>

#include "bound.hpp"
#include "detector/engine.hpp"
#include "guard/engine.hpp"
#include "learner/engine.hpp"
#include "simulation/recording.hpp"
#include "simulation/trials.hpp"

namespace physmark::detail {
namespace {

/// Ends a run on Ctrl-C, or once `is_cancelled`, a Python callable or None, returns true.
Interruption python_interruption(py::handle is_cancelled) {
  return Interruption([is_cancelled] {
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (!is_cancelled.is_none() && is_cancelled().cast<bool>()) {
      throw std::runtime_error("The run was cancelled.");
    }
  });
}

template <class Engine>
void def_run(py::class_<Simulation>& simulation) {
  simulation.def("run", [](Simulation& self, Bound<Engine>& engine, std::int64_t steps,
                           std::int64_t every, MatrixRef record) {
    Interruption interruption = python_interruption(Py_None);
    const Lease lease(engine);
    const py::gil_scoped_release release;
    return run_recorded(self, lease.get(), steps, every, record, interruption);
  });
}

template <class Engine>
void def_run_and_trials(py::class_<Simulation>& simulation) {
  def_run<Engine>(simulation);
  simulation.def("trials", [](const Simulation& self, Bound<Engine>& engine, const TrialPlan& plan,
                              const std::vector<std::uint64_t>& seeds, py::handle is_cancelled) {
    Interruption interruption = python_interruption(is_cancelled);
    const Lease lease(engine);
    const py::gil_scoped_release release;
    return run_trials(self, lease.get(), plan, seeds, interruption);
  });
}

void bind_simulation_inputs(py::module_& module) {
  py::class_<Controller>(module, "Controller").def(py::init<LinearSystem, Matrix>());
  py::class_<Process>(module, "Process")
      .def(py::init<LinearSystem, Matrix, Matrix, std::optional<Controller>>());
  py::class_<Attack>(module, "Attack")
      .def(py::init([](std::uint8_t kind, std::int64_t start, std::int64_t stop,
                       const std::vector<Index>& channels, Index length, const Vector& value) {
        return Attack{static_cast<Attack::Kind>(kind), start, stop, channels, length, value};
      }));
  py::class_<TrialPlan>(module, "TrialPlan")
      .def(py::init<std::int64_t, std::int64_t, Attack, Matrix, Matrix>());
  py::class_<Bound<NoWatermark>>(module, "NoWatermark").def(py::init([](Index m, Index p) {
    return std::make_unique<Bound<NoWatermark>>(NoWatermark{m, Vector::Zero(p)});
  }));
}

void bind_simulation_outputs(py::module_& module) {
  py::class_<RunSummary>(module, "RunSummary")
      .def_readonly("signal_moments", &RunSummary::signal_moments)
      .def_readonly("watermark_moments", &RunSummary::watermark_moments)
      .def_readonly("response_moments", &RunSummary::response_moments)
      .def_readonly("watching_step", &RunSummary::watching_step)
      .def_readonly("alarm_step", &RunSummary::alarm_step)
      .def_readonly("suspect_channels", &RunSummary::suspect_channels);
  py::class_<TrialOutcomes>(module, "TrialOutcomes")
      .def_readonly("healthy", &TrialOutcomes::healthy)
      .def_readonly("attacked", &TrialOutcomes::attacked)
      .def_readonly("healthy_alarm", &TrialOutcomes::healthy_alarm)
      .def_readonly("attacked_alarm", &TrialOutcomes::attacked_alarm)
      .def_readonly("spend", &TrialOutcomes::spend)
      .def_readonly("suspect_channels", &TrialOutcomes::suspect_channels);
}

}  // namespace

void bind_simulation(py::module_& module) {
  bind_simulation_inputs(module);
  bind_simulation_outputs(module);
  // Python gives each run a Simulation of its own, so none is shared between threads.
  py::class_<Simulation> simulation(module, "Simulation");
  simulation.def(py::init<Process, LinearSystem>())
      .def("copy", [](const Simulation& self) { return self; })
      .def("restart", &Simulation::restart)
      .def("reseed", &Simulation::reseed)
      .def("set_attack", &Simulation::set_attack);
  def_run<NoWatermark>(simulation);
  def_run_and_trials<DetectorEngine>(simulation);
  def_run_and_trials<LearnerEngine>(simulation);
  def_run_and_trials<GuardEngine>(simulation);
}

}  // namespace physmark::detail
