#pragma once

#include <pybind11/pybind11.h>

#include <array>
#include <cstddef>
#include <span>
#include <vector>

// Vectors into and out of a step. pybind11's array conversions cost more than a small step does.
namespace physmark::detail {

namespace py = pybind11;

/// Any form of a vector of `size` real numbers, as contiguous doubles with NaN for what is missing.
/// Raises TypeError or ValueError about the argument `name`.
///
/// An unusual form runs Python code, and so other threads: call `Bound::get` after converting.
class Reading {
 public:
  Reading(py::handle value, std::ptrdiff_t size, const char* name);
  Reading(const Reading&) = delete;
  Reading& operator=(const Reading&) = delete;
  ~Reading() = default;

  [[nodiscard]] std::span<const double> values() const noexcept { return values_; }

 private:
  bool take_array(py::handle value, std::ptrdiff_t size);
  bool take_numbers(std::span<PyObject* const> items, std::ptrdiff_t size);

  std::span<const double> values_;  // views the argument, or one of the three below
  std::array<double, 8> few_;       // spares a short list the heap
  std::vector<double> copied_;
  py::object converted_;
};

/// A new one-dimensional NumPy array with these values.
py::object new_array(std::span<const double> values);

/// The one argument of `step`, from CPython's vectorcall form. Raises TypeError.
py::handle step_argument(PyObject* const* arguments, Py_ssize_t n_positional, PyObject* keywords);

}  // namespace physmark::detail
