#pragma once

#include <pybind11/pybind11.h>

#include <memory>
#include <stdexcept>
#include <string>
#include <utility>

#include "bytes.hpp"
#include "module.hpp"
#include "reading.hpp"

namespace physmark::detail {

template <class Engine>
class Lease;

/// An engine as Python holds it. A call that keeps the GIL is atomic. One that releases it takes a
/// Lease first, and until that ends every other call gets a RuntimeError. The GIL guards the flag.
template <class Engine>
class Bound {
 public:
  explicit Bound(Engine engine) : engine_(std::move(engine)) {}

  Engine& get() {
    require_idle();
    return engine_;
  }
  [[nodiscard]] const Engine& get() const {
    require_idle();
    return engine_;
  }

  // The sizes never change, so any thread may read them.
  [[nodiscard]] auto n_outputs() const { return engine_.n_outputs(); }
  [[nodiscard]] auto n_inputs() const { return engine_.n_inputs(); }

 private:
  friend class Lease<Engine>;

  void require_idle() const {
    if (leased_) [[unlikely]] {
      throw std::runtime_error(
          "This object is in use by a run in another thread. Wait for the run to end, or give "
          "each thread its own object.");
    }
  }

  Engine engine_;
  bool leased_ = false;
};

/// Sole use of an engine. Create it before releasing the GIL, and destroy it after taking it back.
template <class Engine>
class Lease {
 public:
  explicit Lease(Bound<Engine>& bound) : bound_(bound) {
    bound_.require_idle();
    bound_.leased_ = true;
  }
  Lease(const Lease&) = delete;
  Lease& operator=(const Lease&) = delete;
  ~Lease() { bound_.leased_ = false; }

  [[nodiscard]] Engine& get() const noexcept { return bound_.engine_; }

 private:
  Bound<Engine>& bound_;
};

}  // namespace physmark::detail

/// Refuses an object made by `__new__` alone, for which pybind11 would pass uninitialised memory.
template <class Engine>
class pybind11::detail::type_caster<physmark::detail::Bound<Engine>>
    : public type_caster_base<physmark::detail::Bound<Engine>> {
 public:
  bool load(handle source, bool convert) {
    if (this->typeinfo == nullptr || !PyObject_TypeCheck(source.ptr(), this->typeinfo->type)) {
      return false;
    }
    auto* const object = reinterpret_cast<instance*>(source.ptr());
    if (!object->get_value_and_holder(this->typeinfo).holder_constructed()) {
      throw type_error(std::string("This ") + Py_TYPE(source.ptr())->tp_name +
                       " is empty, because its __init__ has not run.");
    }
    return type_caster_base<physmark::detail::Bound<Engine>>::load(source, convert);
  }
};

namespace physmark::detail {

/// `self`, whose type CPython has checked, without pybind11's two hash lookups.
template <class Engine>
Bound<Engine>& bound_self(PyObject* self) {
  const auto* const object = reinterpret_cast<py::detail::instance*>(self);
  if (object->simple_layout && object->simple_holder_constructed) [[likely]] {
    return *static_cast<Bound<Engine>*>(object->simple_value_holder[0]);
  }
  return py::handle(self).cast<Bound<Engine>&>();
}

template <class Engine>
PyObject* step_method(PyObject* self, PyObject* const* arguments, Py_ssize_t n_positional,
                      PyObject* keywords) {
  try {
    Bound<Engine>& bound = bound_self<Engine>(self);
    const Reading y(step_argument(arguments, n_positional, keywords), bound.n_outputs(), "y");
    return new_array(bound.get().step(y.values())).release().ptr();
  } catch (const std::exception&) {
    py::detail::try_translate_exceptions();
    return nullptr;
  }
}

inline constexpr const char* kStepDocstring = R"(step($self, y)
--

Take this step's reading and return the watermark to add to this step's control input.

Parameters
----------
y : array_like, shape (n_outputs,)
    The sensor readings, of any real type: a vector, row, column, list or Series, or a number if
    there is one output. NaN, None, ``pandas.NA`` and masked entries count as missing.

Returns
-------
numpy.ndarray, shape (n_inputs,)
    The watermark, as a new array. It is always finite, and first shows in the next reading.
)";

/// Adds `step`, `n_outputs` and `n_inputs`. `step` is a plain CPython method, because pybind11's
/// overload dispatch takes about as long as a small step.
template <class Engine, class... Options>
void def_step(py::class_<Bound<Engine>, Options...>& bound_class,
              decltype(&step_method<Engine>) step = step_method<Engine>,
              const char* docstring = kStepDocstring) {
  // CPython stores every kind of method as a PyCFunction, and calls it as the flags say.
  static PyMethodDef definition{"step",
                                reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(step)),
                                METH_FASTCALL | METH_KEYWORDS, docstring};
  const auto method = py::reinterpret_steal<py::object>(
      PyDescr_NewMethod(reinterpret_cast<PyTypeObject*>(bound_class.ptr()), &definition));
  if (!method) throw py::error_already_set();
  bound_class.attr("step") = method;
  bound_class.def_property_readonly("n_outputs", &Bound<Engine>::n_outputs, "Number of sensors.");
  bound_class.def_property_readonly("n_inputs", &Bound<Engine>::n_inputs, "Number of inputs.");
}

/// Adds what physmark._online.checkpoint builds on: `__getstate__` gives a checkpoint's bytes, and
/// `__setstate__` fills an empty object from such bytes or as a copy of another object.
template <class Engine, class... Options>
void def_checkpoint(py::class_<Bound<Engine>, Options...>& bound_class) {
  bound_class.def(py::pickle(
      [](const Bound<Engine>& self) -> py::object {
        return copy_bytes(self.get().to_checkpoint());
      },
      [](const py::object& source) {
        if (py::isinstance<Bound<Engine>>(source)) {
          return std::make_unique<Bound<Engine>>(source.cast<const Bound<Engine>&>().get());
        }
        return std::make_unique<Bound<Engine>>(Engine::from_checkpoint(view_bytes(source)));
      }));
}

}  // namespace physmark::detail
