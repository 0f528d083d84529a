#include "cusum.hpp"

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <exception>
#include <memory>
#include <optional>

#include "bound.hpp"
#include "detector/chi_squared.hpp"
#include "detector/engine.hpp"
#include "detector/residual_engine.hpp"
#include "reading.hpp"
#include "statistic.hpp"

namespace physmark::detail {
namespace {

template <class Engine>
py::object step_engine(PyObject* test, py::handle y, StatisticSum& sum) {
  Bound<Engine>& bound = bound_self<Engine>(test);
  const Reading reading(y, bound.n_outputs(), "y");
  Engine& engine = bound.get();
  py::object watermark = new_array(engine.step(reading.values()));
  sum.add(engine.statistic());
  return watermark;
}

template <class Engine>
bool take_shortcut(CusumState& cusum, const py::object& test) {
  if (!py::isinstance<Bound<Engine>>(test)) return false;
  const py::dict attributes = test.attr("__dict__");
  cusum.shortcut = CusumState::Shortcut{test, attributes, attributes.size(), step_engine<Engine>};
  return true;
}

PyObject* cusum_step(PyObject* self, PyObject* const* arguments, Py_ssize_t n_positional,
                     PyObject* keywords) {
  static PyObject* const watermarker_name = PyUnicode_InternFromString("_watermarker");
  static PyObject* const summed_name = PyUnicode_InternFromString("_summed_attribute");
  static PyObject* const step_name = PyUnicode_InternFromString("step");
  try {
    const py::handle y = step_argument(arguments, n_positional, keywords);
    Bound<CusumState>& cusum = bound_self<CusumState>(self);
    if (CusumState& state = cusum.get(); state.shortcut) {
      const auto& [test, attributes, n_attributes, step] = *state.shortcut;
      if (attributes.size() == n_attributes) return step(test.ptr(), y, state.sum).release().ptr();
    }
    const py::object watermarker = py::getattr(self, watermarker_name);
    auto watermark = py::reinterpret_steal<py::object>(
        PyObject_CallMethodOneArg(watermarker.ptr(), step_name, y.ptr()));
    if (!watermark) throw py::error_already_set();
    const double statistic = number_attribute(watermarker, py::getattr(self, summed_name));
    cusum.get().sum.add(statistic);
    return watermark.release().ptr();
  } catch (const std::exception&) {
    py::detail::try_translate_exceptions();
    return nullptr;
  }
}

constexpr const char* kCusumStepDocstring = R"(step($self, y)
--

Step the watermarker with this reading, add up its statistic, and return its watermark.
)";

}  // namespace

void bind_cusum(py::module_& module) {
  using Self = Bound<CusumState>;
  py::class_<Self> cusum(module, "Cusum");
  cusum.def(py::init([](Index n_outputs, Index n_inputs, std::optional<double> drift) {
    return std::make_unique<Self>(
        CusumState{StatisticSum(drift), n_outputs, n_inputs, std::nullopt});
  }));
  def_step(cusum, cusum_step, kCusumStepDocstring);
  // A plain getter, since a property would add a tenth to a small step.
  static PyGetSetDef statistic{
      "statistic", get_statistic<CusumState, void>, nullptr,
      "The sum after the last step. A missing reading leaves it as it was.", nullptr};
  const auto getter = py::reinterpret_steal<py::object>(
      PyDescr_NewGetSet(reinterpret_cast<PyTypeObject*>(cusum.ptr()), &statistic));
  if (!getter) throw py::error_already_set();
  cusum.attr("statistic") = getter;
  cusum
      .def_property_readonly(
          "drift", [](const Self& self) { return self.get().sum.drift(); },
          "What is taken off the sum on each step. NaN until it has been learned.")
      .def(
          "reset", [](Self& self) { self.get().sum.reset(); },
          "Set the sum to zero, as after an alarm.")
      .def("_set_shortcut",
           [](Self& self, const py::object& test) {
             CusumState& state = self.get();
             state.shortcut.reset();
             return take_shortcut<ChiSquaredEngine>(state, test) ||
                    take_shortcut<ResidualEngine>(state, test) ||
                    take_shortcut<DetectorEngine>(state, test);
           })
      .def("_save_state", [](const Self& self) { return copy_bytes(self.get().sum.save_state()); })
      .def("_restore_state", [](Self& self, const py::bytes& state) {
        self.get().sum.restore_state(view_bytes(state));
      });
}

}  // namespace physmark::detail
