#pragma once

#include <limits>

namespace physmark::detail {

/// "Most" of an echo, as a share. Derived: a test whose echo is half of what it expects drifts to
/// an alarm, and this lies midway.
inline constexpr double kMostOfEcho = 0.75;

/// One channel's residual z and echo w, whitened, on this frame and on the last.
struct TwoFrames {
  double residual = 0.0;  // 0 while a slow sensor repeats its value
  double echo = 0.0;
  double last_residual = 0.0;
  double last_echo = 0.0;
};

/// A matched filter's output, with the mean and variance that it has on true readings.
struct FilterOutput {
  double expected = 0.0;
  double output = 0.0;
  double variance = 1.0;
};

/// One step's search for the watermark, in units of the model's error.
struct Echo {
  bool measured = false;
  double expected = 0.0;  // a: the mean of `output` if the readings are true and the model is right
  double output = 0.0;    // s: its mean is zero for readings made without knowledge of φ
  double sign = 1.0;      // of a lone channel's echo, which both have been multiplied by

  // Of the noise in `output`: see NoiseVariance.
  double variance = 1.0;
  double nominal_variance = 1.0;
  FilterOutput robust = {};  // see RobustFilter

  // Of the channels: see TransientDetector.
  double steady_share = 1.0;
  double upset_share = 0.0;

  double channels = 1.0;
  double error = 0.0;    // the mean square of the prediction error over them
  double overlap = 0.0;  // cos² of the angle between this echo and an unrelated one
  /// The cap on this frame's evidence if the readings repeat: −ln of the chance that they do.
  double most_evidence = std::numeric_limits<double>::infinity();
};

/// The usual echo of a model at work.
struct EchoProfile {
  double signal_to_noise;  // its mean square, in variances of the noise
  double overlap;          // the mean cos² between unrelated echoes
  double efficiency;       // see Equalizer
  double channels;
  double lags;
};

}  // namespace physmark::detail
