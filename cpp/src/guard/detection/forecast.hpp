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

/// How a transient, or a sensor that repeats its value, weakens a test.
struct Hindrance {
  double steady_share = 1.0;    // of the channels
  double enough = 1.0;          // the share of the echo that counts as one still
  double loudness = 1.0;        // the noise's variance over the usual one
  double uncapped_share = 1.0;  // of the evidence
};

/// The factor by which that lengthens the delay.
double slowing_by(const Hindrance& hindrance, const Cusum& test, EchoProfile profile);

/// For this test on this echo. `usual_proof` is the mean length of recent proofs of life, in
/// frames.
Forecast forecast_for(const Cusum& test, const EchoProfile& profile, double usual_proof);

}  // namespace physmark::detail
