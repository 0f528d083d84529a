#pragma once

#include <pybind11/pybind11.h>

#include <cstddef>
#include <optional>

#include "common/dense.hpp"
#include "detector/statistic_sum.hpp"

namespace physmark::detail {

/// What the core holds of a Python `Cusum`. The watermarker is the object's `_watermarker`, since
/// it may be the user's own, and is stepped in place.
struct CusumState {
  /// A way to a plain test of ours that saves looking up its members, which would double a step.
  struct Shortcut {
    pybind11::object test;
    pybind11::dict attributes;  // the test's own
    std::size_t n_attributes;   // one more may be a `step` of the user's
    pybind11::object (*step)(PyObject* test, pybind11::handle y, StatisticSum& sum);
  };

  StatisticSum sum;
  Index outputs, inputs;
  std::optional<Shortcut> shortcut;

  Index n_outputs() const { return outputs; }
  Index n_inputs() const { return inputs; }
  double statistic() const { return sum.statistic(); }
};

}  // namespace physmark::detail
