#pragma once

#include <pybind11/pybind11.h>

#include <exception>
#include <string>
#include <utility>

#include "bound.hpp"
#include "reading.hpp"

// Giving a test's statistic to Python, and taking one from it. Both are done on every step.
namespace physmark::detail {

/// The unused argument is a `PyObject` for a method, and `void` for a getter.
template <class Engine, class Unused>
PyObject* get_statistic(PyObject* self, Unused* /*unused*/) {
  try {
    return PyFloat_FromDouble(bound_self<Engine>(self).get().statistic());
  } catch (const std::exception&) {
    py::detail::try_translate_exceptions();
    return nullptr;
  }
}

/// Adds the property `statistic`. Like `step`, it does without pybind11's overload dispatch.
template <class Engine>
void def_statistic(py::class_<Bound<Engine>>& bound_class, const char* docstring) {
  static PyMethodDef definition{"statistic", get_statistic<Engine, PyObject>, METH_NOARGS,
                                docstring};
  const auto getter = py::reinterpret_steal<py::object>(
      PyDescr_NewMethod(reinterpret_cast<PyTypeObject*>(bound_class.ptr()), &definition));
  if (!getter) throw py::error_already_set();
  bound_class.attr("statistic") = py::module_::import("builtins").attr("property")(getter);
}

inline std::string class_name(py::handle object) {
  return py::type::handle_of(object).attr("__name__").cast<std::string>();
}

/// Reads a watermarker's attribute that holds one number, or None for NaN.
inline double number_attribute(py::handle watermarker, py::handle attribute) {
  const auto value =
      py::reinterpret_steal<py::object>(PyObject_GetAttr(watermarker.ptr(), attribute.ptr()));
  if (!value) {
    const bool is_unset = PyErr_ExceptionMatches(PyExc_AttributeError) != 0;
    py::error_already_set error;
    if (!is_unset || py::hasattr(py::type::handle_of(watermarker), attribute))
      throw std::move(error);
    throw py::type_error("The " + class_name(watermarker) + " has no " +
                         attribute.cast<std::string>() +
                         " after its step, but a watermarker needs it.");
  }
  if (PyFloat_Check(value.ptr())) return PyFloat_AsDouble(value.ptr());
  const std::string name = class_name(watermarker) + "." + attribute.cast<std::string>();
  return Reading(value, 1, name.c_str()).values()[0];
}

}  // namespace physmark::detail
