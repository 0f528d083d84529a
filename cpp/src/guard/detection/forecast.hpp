#pragma once

#include "guard/averages.hpp"
#include "guard/detection/cusum.hpp"
#include "guard/detection/echo.hpp"

namespace physmark::detail {

/// The blind limit, in expected delays. Derived: a proof takes about 1.5, with a standard deviation
/// of 0.5.
inline constexpr double kBlindDelays = 6.0;

/// The blind limit that goes with a median delay. Both are in steps.
double limit_for_delay(double delay);

/// What to expect of a replay, in frames.
struct Forecast {
  double delay;        // the median, to the alarm
  double blind_limit;  // the most, to the end of watching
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

/// The frames within which this test catches 95% of replays, under a steady echo.
double slow_delay(const Cusum& test, const EchoProfile& profile, const Hindrance& hindrance);
/// Its inverse: the signal-to-noise ratio that `profile` would need. Infinite if none is enough.
double echo_to_catch_in(double frames, const Cusum& test, const EchoProfile& profile,
                        const Hindrance& hindrance);

/// For this test on this echo. `usual_proof` is the mean length of recent proofs of life, in
/// frames.
Forecast forecast_for(const Cusum& test, const EchoProfile& profile, double usual_proof);

/// The longest delay and blind limit that a lowered watermark leads to, in frames. Whoever lowers
/// it raises it again in time to keep them.
struct QuietBounds {
  double delay = kInfinity;
  double blind_limit = kInfinity;
};

/// A forecast for an echo that may be quieter, down to `least_power` of this one. `full` is the
/// forecast for this echo.
Forecast quiet_forecast(const Forecast& full, const Cusum& test, EchoProfile profile,
                        double least_power, const QuietBounds& bounds);

}  // namespace physmark::detail
