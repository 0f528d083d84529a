#pragma once

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "bound.hpp"
#include "guard/engine.hpp"
#include "reading.hpp"
#include "simulation/simulation.hpp"

// A watermarker, a loop and an attack that are Python objects, in the form that a Simulation takes.
// All of them need the GIL. Each gets new arrays, so it may keep or change what it is given.
namespace physmark::detail {

inline std::string class_name(py::handle object) {
  return py::type::handle_of(object).attr("__name__").cast<std::string>();
}

inline py::object copied_array(ConstVectorRef values) {
  return new_array({values.data(), static_cast<std::size_t>(values.size())});
}

/// Copies a vector that a user's code gave. `name` says in an error which one it is.
inline void take_vector(py::handle value, const std::string& name, VectorRef destination) {
  if (value.is_none()) throw py::type_error(name + " is None, but must hold real numbers.");
  const Reading reading(value, destination.size(), name.c_str());
  std::copy(reading.values().begin(), reading.values().end(), destination.data());
}

/// Any object with `step` and `statistic`.
class PythonWatermarker {
 public:
  /// `compiled` says that the object's `step` is physmark's own.
  PythonWatermarker(const py::object& object, bool compiled)
      : object_(object),
        compiled_(compiled),
        is_guard_(py::isinstance<Bound<GuardEngine>>(object)),
        step_(object.attr("step")),
        name_("The watermark from " + class_name(object) + ".step"),
        n_outputs_(py::int_(object.attr("n_outputs")).cast<Index>()),
        watermark_(py::int_(object.attr("n_inputs")).cast<Index>()) {}

  Index n_outputs() const { return n_outputs_; }
  Index n_inputs() const { return watermark_.size(); }
  /// Of physmark's own watermarks, only a Guard's can be held or coloured.
  bool white() const { return compiled_ && (!is_guard_ || guard_engine().white()); }

  std::span<const double> step(std::span<const double> y) {
    take_vector(step_(new_array(y)), name_, watermark_);
    if (!watermark_.allFinite()) {
      throw py::value_error(name_ + " has a NaN or infinite entry, but must be finite.");
    }
    return {watermark_.data(), static_cast<std::size_t>(watermark_.size())};
  }
  double statistic() const { return number("statistic"); }

 protected:
  /// An attribute that holds one number, or None for NaN.
  double number(const char* attribute) const {
    const auto value =
        py::reinterpret_steal<py::object>(PyObject_GetAttrString(object_.ptr(), attribute));
    if (!value) {
      const bool is_unset = PyErr_ExceptionMatches(PyExc_AttributeError) != 0;
      py::error_already_set error;
      if (!is_unset || py::hasattr(py::type::handle_of(object_), attribute)) throw std::move(error);
      throw py::type_error("The " + class_name(object_) + " has no " + attribute +
                           " after its step, but a watermarker needs it.");
    }
    if (PyFloat_Check(value.ptr())) return PyFloat_AsDouble(value.ptr());
    const std::string name = class_name(object_) + "." + attribute;
    return Reading(value, 1, name.c_str()).values()[0];
  }
  const py::object& object() const { return object_; }
  const GuardEngine& guard_engine() const {
    return object_.cast<const Bound<GuardEngine>&>().get();
  }

 private:
  py::object object_;
  bool compiled_, is_guard_;
  py::object step_;
  std::string name_;
  Index n_outputs_;
  Vector watermark_;
};

/// A Guard, or a subclass of it, through its Python attributes.
class PythonGuard : public PythonWatermarker {
 public:
  struct Channel {
    Status status;
  };

  using PythonWatermarker::PythonWatermarker;

  double score() const { return number("score"); }
  double threshold() const { return number("threshold"); }
  Channel channel(Index output) const { return {guard_engine().channel(output).status}; }
  std::vector<std::size_t> suspect_channels() const {
    return object().attr("suspect_channels").cast<std::vector<std::size_t>>();
  }
  /// A subclass may raise an alarm through `alarm` or through `status`.
  Status status() const {
    if (py::bool_(object().attr("alarm"))) return Status::alarm;
    return static_cast<Status>(py::int_(object().attr("status")).cast<std::uint8_t>());
  }
};

/// `loop` has `y` and `advance`. `forge(step, reading)` returns what is seen, or None to leave the
/// reading as it is. Either may be None, and both must outlive the result.
inline UserParts python_parts(py::handle loop, py::handle forge) {
  UserParts parts;
  if (!loop.is_none()) {
    parts.sense = [loop, name = class_name(loop) + ".y"](VectorRef reading) {
      take_vector(loop.attr("y"), name, reading);
    };
    parts.advance = [loop](ConstVectorRef seen, ConstVectorRef watermark) {
      loop.attr("advance")(copied_array(seen), copied_array(watermark));
    };
  }
  if (!forge.is_none()) {
    parts.forge = [forge](std::int64_t step, VectorRef readings) {
      const py::object seen = forge(step, copied_array(readings));
      if (!seen.is_none()) take_vector(seen, "The forged reading", readings);
    };
  }
  return parts;
}

}  // namespace physmark::detail
