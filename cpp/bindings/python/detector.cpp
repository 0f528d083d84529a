#include <pybind11/complex.h>
#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <complex>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <stdexcept>

#include "bound.hpp"
#include "detector/chi_squared.hpp"
#include "detector/engine.hpp"
#include "detector/gaussian_watermark.hpp"
#include "detector/residual_engine.hpp"
#include "statistic.hpp"

namespace physmark::detail {
namespace {

template <class Number>
using ContiguousArray = py::array_t<Number, py::array::c_style | py::array::forcecast>;

template <class Number>
std::span<const Number> view_array(const ContiguousArray<Number>& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

/// sums += matrix·vectors, for matrices with a vector in each column.
void add_sparse_products(const SparseMatrix& matrix, ConstMatrixRef vectors, MatrixRef sums) {
  if (vectors.rows() != matrix.cols() || sums.rows() != matrix.rows() ||
      sums.cols() != vectors.cols()) {
    throw std::invalid_argument("The vectors must fit the matrix.");
  }
  for (Index i = 0; i < vectors.cols(); ++i) {
    auto sum = sums.col(i);
    matrix.add_product(vectors.col(i), sum);
    sum = without_subnormals(sum);
  }
}

void bind_linear_system(py::module_& module) {
  py::class_<SparseMatrix>(module, "SparseMatrix")
      .def(py::init([](Index cols, const ContiguousArray<std::int64_t>& row_starts,
                       const ContiguousArray<std::int32_t>& columns,
                       const ContiguousArray<double>& values) {
        return SparseMatrix(cols, view_array(row_starts), view_array(columns), view_array(values));
      }))
      .def_property_readonly("rows", &SparseMatrix::rows)
      .def("add_products", &add_sparse_products);
  py::class_<LinearSystem>(module, "LinearSystem")
      .def(py::init<const SparseMatrix&, const SparseMatrix&, const SparseMatrix&>())
      .def(py::init<const Matrix&, const Matrix&, const Matrix&>());
}

/// `Arguments` are those of the engine's constructor.
template <class Engine, class... Arguments>
void bind_known_plant_test(py::module_& module, const char* name) {
  using Self = Bound<Engine>;
  py::class_<Self> test(module, name);
  test.def(py::init(
      [](const Arguments&... arguments) { return std::make_unique<Self>(Engine(arguments...)); }));
  def_step(test);
  def_statistic(test,
                "g after the last step. Zero until the window first fills; NaN while it holds a "
                "bad reading.");
  test.def_property_readonly(
          "steps", [](const Self& self) { return self.get().steps(); }, "Steps taken so far.")
      .def_property_readonly(
          "skipped", [](const Self& self) { return self.get().skipped(); },
          "Readings that had a missing or overflowing value.")
      .def("_save_state", [](const Self& self) { return copy_bytes(self.get().save_state()); })
      .def("_restore_state",
           [](Self& self, const py::bytes& state) { self.get().restore_state(view_bytes(state)); });
}

}  // namespace

void bind_detector(py::module_& module) {
  bind_linear_system(module);
  py::class_<GaussianWatermark>(module, "GaussianWatermark")
      .def(py::init<Matrix, std::complex<double>, std::optional<std::uint64_t>>());
  bind_known_plant_test<DetectorEngine, LinearSystem, GaussianWatermark, Matrix, Vector>(
      module, "Detector");
  bind_known_plant_test<ChiSquaredEngine, LinearSystem, GaussianWatermark, Matrix, Index>(
      module, "ChiSquared");
  bind_known_plant_test<ResidualEngine, LinearSystem, LinearSystem, GaussianWatermark, Matrix,
                        Vector>(module, "ResidualDetector");
}

}  // namespace physmark::detail
