#include "reading.hpp"

#include <pybind11/numpy.h>

#include <algorithm>
#include <cstring>

namespace physmark::detail {
namespace {

using NumPy = py::detail::npy_api;

/// The dtype object that all native float64 arrays share, unless they were unpickled.
PyObject* float64_dtype() {
  PYBIND11_CONSTINIT static py::gil_safe_call_once_and_store<py::dtype> dtype;
  return dtype.call_once_and_store_result(py::dtype::of<double>).get_stored().ptr();
}

}  // namespace

Reading::Reading(py::handle value, std::ptrdiff_t size, const char* name) {
  if (take_array(value, size)) [[likely]] {
    return;
  }
  PyObject* const object = value.ptr();
  std::span<PyObject* const> items(&object, 1);
  if (PyList_CheckExact(object) || PyTuple_CheckExact(object)) {
    items = {PySequence_Fast_ITEMS(object),
             static_cast<std::size_t>(PySequence_Fast_GET_SIZE(object))};
  }
  if (take_numbers(items, size)) return;

  converted_ = py::module_::import("physmark._reading").attr("as_reading")(value, size, name);
  if (!take_array(converted_, size)) py::pybind11_fail("as_reading gave no float64 vector");
}

bool Reading::take_array(py::handle value, std::ptrdiff_t size) {
  // The exact type only: a subclass may have a mask.
  if (Py_TYPE(value.ptr()) != NumPy::get().PyArray_Type_) return false;
  const auto& array = *py::detail::array_proxy(value.ptr());
  if (array.descr != float64_dtype() || array.nd < 1 || array.nd > 2) return false;
  const int axis = array.nd == 2 && array.dimensions[0] == 1 ? 1 : 0;
  if (array.dimensions[axis] != size) return false;
  if (array.nd == 2 && array.dimensions[1 - axis] != 1) return false;

  const auto count = static_cast<std::size_t>(size);
  constexpr int kPlain = NumPy::NPY_ARRAY_C_CONTIGUOUS_ | NumPy::NPY_ARRAY_ALIGNED_;
  if ((array.flags & kPlain) == kPlain) [[likely]] {
    values_ = {reinterpret_cast<const double*>(array.data), count};
    return true;
  }
  copied_.resize(count);
  for (std::ptrdiff_t i = 0; i < size; ++i) {
    std::memcpy(copied_.data() + i, array.data + i * array.strides[axis], sizeof(double));
  }
  values_ = copied_;
  return true;
}

bool Reading::take_numbers(std::span<PyObject* const> items, std::ptrdiff_t size) {
  const auto is_plain = [](PyObject* item) {
    return PyFloat_Check(item) || PyLong_CheckExact(item);
  };
  if (std::ssize(items) != size || !std::all_of(items.begin(), items.end(), is_plain)) return false;
  if (items.size() > few_.size()) copied_.resize(items.size());
  double* const numbers = copied_.empty() ? few_.data() : copied_.data();
  for (std::size_t i = 0; i < items.size(); ++i) {
    numbers[i] = PyFloat_AsDouble(items[i]);
    if (PyErr_Occurred() != nullptr) {  // an integer too large for a double
      PyErr_Clear();
      return false;
    }
  }
  values_ = {numbers, items.size()};
  return true;
}

py::object new_array(std::span<const double> values) {
  const NumPy& numpy = NumPy::get();
  const Py_intptr_t size = std::ssize(values);
  PyObject* const array = numpy.PyArray_NewFromDescr_(
      numpy.PyArray_Type_, Py_NewRef(float64_dtype()), 1, &size, nullptr, nullptr, 0, nullptr);
  if (array == nullptr) throw py::error_already_set();
  std::copy(values.begin(), values.end(),
            reinterpret_cast<double*>(py::detail::array_proxy(array)->data));
  return py::reinterpret_steal<py::object>(array);
}

py::handle step_argument(PyObject* const* arguments, Py_ssize_t n_positional, PyObject* keywords) {
  const Py_ssize_t n_keywords = keywords == nullptr ? 0 : PyTuple_GET_SIZE(keywords);
  if (n_positional + n_keywords != 1 ||
      (n_keywords == 1 &&
       PyUnicode_CompareWithASCIIString(PyTuple_GET_ITEM(keywords, 0), "y") != 0)) {
    throw py::type_error("step() takes one argument, the reading y.");
  }
  return arguments[0];
}

}  // namespace physmark::detail
