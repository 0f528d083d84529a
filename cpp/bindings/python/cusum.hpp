#pragma once

#include "common/dense.hpp"
#include "detector/statistic_sum.hpp"

namespace physmark::detail {

/// What the core holds of a Python `Cusum`. The watermarker is the object's `_watermarker`, since
/// it may be the user's own, and is stepped in place.
struct CusumState {
  StatisticSum sum;
  Index outputs, inputs;

  Index n_outputs() const { return outputs; }
  Index n_inputs() const { return inputs; }
  double statistic() const { return sum.statistic(); }
};

}  // namespace physmark::detail
