#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstdint>
#include <memory>
#include <optional>

#include "bound.hpp"
#include "detector/engine.hpp"

namespace physmark::detail {

void bind_detector(py::module_& module) {
  py::class_<LinearSystem>(module, "LinearSystem")
      .def(py::init<const Matrix&, const Matrix&, const Matrix&>());

  using Self = Bound<DetectorEngine>;
  py::class_<Self> detector(module, "Detector");
  def_step(detector);
  detector
      .def(py::init([](const LinearSystem& response, const Vector& direction,
                       const Matrix& decorrelator, const Vector& signal_to_noise,
                       std::optional<std::uint64_t> seed) {
        return std::make_unique<Self>(
            DetectorEngine(response, direction, decorrelator, signal_to_noise, seed));
      }))
      .def_property_readonly(
          "statistic", [](const Self& self) { return self.get().statistic(); },
          "g after the last step. Zero until the window first fills; NaN while it holds a bad "
          "reading.")
      .def_property_readonly(
          "steps", [](const Self& self) { return self.get().steps(); }, "Steps taken so far.")
      .def_property_readonly(
          "skipped", [](const Self& self) { return self.get().skipped(); },
          "Readings that had a missing or overflowing value.")
      .def("_save_state", [](const Self& self) { return copy_bytes(self.get().save_state()); })
      .def("_restore_state",
           [](Self& self, const py::bytes& state) { self.get().restore_state(view_bytes(state)); });
}

}  // namespace physmark::detail
