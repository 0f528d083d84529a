#pragma once

#include <limits>

namespace physmark::detail {

/// A matched filter's output, with the mean and variance that it has on true readings.
struct Look {
  double expected = 0.0;
  double heard = 0.0;
  double variance = 1.0;
};

/// One step's look for the watermark, in units of the predictor's error.
struct Echo {
  bool measured = false;
  double expected = 0.0;  // a: the mean of `heard` if the readings are true and the model is right
  double heard = 0.0;     // s: its mean is zero for readings made without knowledge of φ

  // Of the noise in `heard`: see NoiseScale.
  double variance = 1.0;
  double bold_variance = 1.0;
  Look wary = {};  // see WaryFilter

  double steady_share = 1.0;  // of the channels: see Unrest
  double channels = 1.0;
  double error = 0.0;    // the mean square of the prediction error over them
  double overlap = 0.0;  // cos² of the angle between this echo and an unrelated one
  /// A run of equal readings is no more suspect than such a run is rare.
  double most_evidence = std::numeric_limits<double>::infinity();
};

}  // namespace physmark::detail
