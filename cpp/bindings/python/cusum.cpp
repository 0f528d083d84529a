#include "cusum.hpp"

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <exception>
#include <memory>
#include <optional>

#include "bound.hpp"
#include "statistic.hpp"

namespace physmark::detail {
namespace {

PyObject* cusum_step(PyObject* self, PyObject* const* arguments, Py_ssize_t n_positional,
                     PyObject* keywords) {
  static PyObject* const watermarker_name = PyUnicode_InternFromString("_watermarker");
  static PyObject* const summed_name = PyUnicode_InternFromString("_summed_attribute");
  static PyObject* const step_name = PyUnicode_InternFromString("step");
  try {
    const py::handle y = step_argument(arguments, n_positional, keywords);
    Bound<CusumState>& cusum = bound_self<CusumState>(self);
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
    return std::make_unique<Self>(CusumState{StatisticSum(drift), n_outputs, n_inputs});
  }));
  def_step(cusum, cusum_step, kCusumStepDocstring);
  def_statistic(cusum, "The sum after the last step. A missing reading leaves it as it was.");
  cusum
      .def_property_readonly(
          "drift", [](const Self& self) { return self.get().sum.drift(); },
          "What is taken off the sum on each step. NaN until it has been learned.")
      .def(
          "reset", [](Self& self) { self.get().sum.reset(); },
          "Set the sum to zero, as after an alarm.")
      .def("_save_state", [](const Self& self) { return copy_bytes(self.get().sum.save_state()); })
      .def("_restore_state", [](Self& self, const py::bytes& state) {
        self.get().sum.restore_state(view_bytes(state));
      });
}

}  // namespace physmark::detail
