#pragma once

#include "common/dense.hpp"
#include "common/lag_window.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// Tells when a guard that has operating points should drop its models and gains, and start over.
///
/// Gains are learned against a model, and a model is fitted at those gains. If the plant changes,
/// each can keep the other wrong. So while nothing is watched, this test correlates the residual
/// with the watermark itself, at no gain. An echo that is plain to see there, and has long gone
/// unused, is a stall. False readings show none, and nor does a point of no gain, so neither costs
/// the guard what it has learned. It is not saved: after a load the test begins again.
class StallTest {
 public:
  explicit StallTest(const Shape& shape);

  /// Takes a frame on which nothing is watched. `watermarks` are those before the gain.
  void add(const Vector& residual, const LagWindow& watermarks, const Indices& dead_times) noexcept;
  /// Takes a frame on which something is.
  void note_watching() noexcept;
  /// Begins again, and waits twice as long, so that slow learning is not cut short every time.
  void note_start_over() noexcept;

  [[nodiscard]] bool stalled() const { return stalled_; }

 private:
  void clear() noexcept;

  Index lags_;
  Vector delayed_;   // the watermarks, from each input's dead time on
  Matrix products_;  // of those with the residual; a column for each sensor
  Matrix squares_;   // of those products at the first lag; a row for each input
  double frames_ = 0.0;
  double patience_;  // frames
  bool stalled_ = false;
};

}  // namespace physmark::detail
