#pragma once

#include <complex>
#include <vector>

#include "learner/complex_lane.hpp"

namespace physmark::detail {

/// The fast Fourier transform of a lane of complex signals at once, in place. Each point is
/// stored as a ComplexLane.
///
/// It serves convolutions, so a spectrum is left in bit-reversed order, which `invert` expects.
/// A transform costs about 4·length·log₂(length) operations on lanes.
class Fourier {
 public:
  /// `length` is a power of two.
  explicit Fourier(Index length);

  [[nodiscard]] Index length() const { return std::ssize(twiddles_); }

  void transform(double* signal) const noexcept { transform(signal, length()); }

  /// Undoes `transform`, except for a factor of `length`.
  void invert(double* spectrum) const noexcept { invert(spectrum, length()); }

 private:
  void transform(double* values, Index count) const noexcept;
  void invert(double* values, Index count) const noexcept;

  std::vector<std::complex<double>> twiddles_;  // exp(−2πik / length)
};

}  // namespace physmark::detail
