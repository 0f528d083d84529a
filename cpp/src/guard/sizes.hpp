#pragma once

#include "common/dense.hpp"
#include "physmark/status.hpp"

namespace physmark::detail {

/// How much of the watermark acts on each input now, after pauses, limits and the plant's gain.
struct Sizes {
  explicit Sizes(Index n_inputs) : power(Vector::Ones(n_inputs)) {}

  /// Whether any size has ever differed from the first. Until then the rest can be ignored.
  bool varied = false;
  /// Whether `power` is a mean square, in the input's units. If not, it is a share of the usual
  /// one.
  bool absolute = false;
  Vector power;
  /// Why some input is left with no power; `none` if there is no such input.
  Reason some_off = Reason::none;
  bool all_off = false;
  /// Whether the actuators' limits have been allowed for.
  bool within_limits = false;
};

}  // namespace physmark::detail
