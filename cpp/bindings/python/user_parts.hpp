#pragma once

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "bound.hpp"
#include "guard/engine.hpp"
#include "reading.hpp"
#include "simulation/simulation.hpp"
#include "statistic.hpp"

// A watermarker, a loop and an attack that are Python objects, in the form that a Simulation takes.
// All of them need the GIL. Each gets new arrays, so it may keep or change what it is given.
namespace physmark::detail {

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
  /// `white` says that the watermark is known to be white, or is a Guard's own.
  PythonWatermarker(const py::object& object, bool white)
      : object_(object),
        white_(white),
        is_guard_(py::isinstance<Bound<GuardEngine>>(object)),
        step_(object.attr("step")),
        name_("The watermark from " + class_name(object) + ".step"),
        n_outputs_(py::int_(object.attr("n_outputs")).cast<Index>()),
        watermark_(py::int_(object.attr("n_inputs")).cast<Index>()) {}

  Index n_outputs() const { return n_outputs_; }
  Index n_inputs() const { return watermark_.size(); }
  /// A Guard's watermark may come to be held or coloured during a run.
  bool white() const { return white_ && (!is_guard_ || guard_engine().white()); }

  std::span<const double> step(std::span<const double> y) {
    take_vector(step_(new_array(y)), name_, watermark_);
    if (!watermark_.allFinite()) {
      throw py::value_error(name_ + " has a NaN or infinite entry, but must be finite.");
    }
    return {watermark_.data(), static_cast<std::size_t>(watermark_.size())};
  }
  double statistic() const { return number("statistic"); }

 protected:
  double number(const char* attribute) const {
    return number_attribute(object_, py::str(attribute));
  }
  const py::object& object() const { return object_; }
  const GuardEngine& guard_engine() const {
    return object_.cast<const Bound<GuardEngine>&>().get();
  }

 private:
  py::object object_;
  bool white_, is_guard_;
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
/// reading as it is. `actuator(step)` returns the attacker's offset, or None for none.
/// Each may be None, and all must outlive the result.
inline UserParts python_parts(py::handle loop, py::handle forge, py::handle actuator) {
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
  if (!actuator.is_none()) {
    parts.actuator = [actuator](std::int64_t step, VectorRef offset) {
      const py::object given = actuator(step);
      if (!given.is_none()) take_vector(given, "The attack's actuator", offset);
    };
  }
  return parts;
}

}  // namespace physmark::detail
