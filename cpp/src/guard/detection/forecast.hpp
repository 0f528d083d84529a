#pragma once

#include "guard/detection/cusum.hpp"
#include "guard/detection/echo.hpp"

namespace physmark::detail {

/// What to expect of a replay, in frames.
struct Forecast {
  double delay;        // the median, to the alarm
  double blind_limit;  // the most, to the end of watching
  double first_proof;  // the most that a new model may take for a proof of life
};

/// For this test on this echo. `usual_proof` is the mean length of recent proofs of life, in
/// frames.
Forecast forecast_for(const Cusum& test, const EchoProfile& profile, double usual_proof);

}  // namespace physmark::detail
