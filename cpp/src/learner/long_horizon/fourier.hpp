#pragma once

#include <complex>
#include <vector>

#include "learner/complex_lane.hpp"

namespace physmark::detail {

/// One point of a lane of signals. Single precision halves the work, and its rounding is far below
/// the sampling error of any correlation.
using FourierPoint = ComplexLaneOf<float>;

/// The fast Fourier transform of a lane of complex signals at once, in place.
///
/// It serves convolutions, so a spectrum is left in bit-reversed order, which `invert` expects.
/// A transform costs about 4·length·log₂(length) operations on lanes.
class Fourier {
 public:
  /// `length` is a power of two.
  explicit Fourier(Index length);

  [[nodiscard]] Index length() const { return length_; }

  void transform(float* signal) const noexcept { transform(signal, length()); }

  /// Undoes `transform`, except for a factor of `length`.
  void invert(float* spectrum) const noexcept { invert(spectrum, length()); }

  /// The same two for a shorter signal, of `count` points: a power of two.
  void transform(float* values, Index count) const noexcept;
  void invert(float* values, Index count) const noexcept;

  /// The pass that turns the transform of `count` points into four of a quarter as many, for
  /// signals that lie end to end. It has `count`/4 butterflies for each, and does `taken` from
  /// `first`.
  void split(float* signals, Index count, Index first, Index taken) const noexcept;
  /// The same pass backwards, for `invert`.
  void merge(float* signals, Index count, Index first, Index taken) const noexcept;

 private:
  Index length_;
  std::vector<std::complex<float>> twiddles_;  // exp(−2πik / length)
};

}  // namespace physmark::detail
