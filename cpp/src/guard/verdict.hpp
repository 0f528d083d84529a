#pragma once

#include "common/dense.hpp"

namespace physmark::detail {

/// What the monitors need of the training rows, after a frame's tests.
struct Verdict {
  // Counts of the monitors that have had an echo.
  Index relearning = 0;  // these need fresh rows, verified or not
  Index overdue = 0;  // these have no recent proof, or no echo to test, so no row is taken for now
  Index late = 0;     // those of them that no pause explains, whose unverified rows are dropped
  Index gone = 0;     // these have lost their sensor, and cannot vouch for their last rows

  // Whether it happened to any monitor on this frame.
  bool model_replaced = false;  // a candidate took the place of a trusted model
  bool model_cleared = false;   // a trusted model that was in doubt proved itself again
};

}  // namespace physmark::detail
