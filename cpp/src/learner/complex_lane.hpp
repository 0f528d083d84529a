#pragma once

#include <complex>

#include "common/lane.hpp"

namespace physmark::detail {

/// Complex numbers, a lane of them at a time.
struct ComplexLane {
  static constexpr Index kDoubles = 2 * Lane::kWidth;

  Lane real;
  Lane imag;

  static ComplexLane all(std::complex<double> value) {
    return {Lane::all(value.real()), Lane::all(value.imag())};
  }

  /// In memory, the imaginary parts follow the real ones. Copy by these two and not by assignment,
  /// for which GCC goes through the stack in halves.
  static ComplexLane load(const double* from) {
    return {Lane::load(from), Lane::load(from + Lane::kWidth)};
  }
  void store(double* to) const {
    real.store(to);
    imag.store(to + Lane::kWidth);
  }

  [[nodiscard]] Lane norm() const { return multiply_add(real, real, imag * imag); }
  [[nodiscard]] ComplexLane inverse() const {
    const Lane scale = Lane::all(1.0) / norm();
    return {real * scale, (Lane() - imag) * scale};
  }

  friend ComplexLane operator+(ComplexLane a, ComplexLane b) {
    return {a.real + b.real, a.imag + b.imag};
  }
  friend ComplexLane operator-(ComplexLane a, ComplexLane b) {
    return {a.real - b.real, a.imag - b.imag};
  }
  friend ComplexLane operator*(ComplexLane a, ComplexLane b) {
    return {a.real * b.real - a.imag * b.imag, multiply_add(a.real, b.imag, a.imag * b.real)};
  }
  friend ComplexLane times_conjugate(ComplexLane a, ComplexLane b) {
    return {multiply_add(a.real, b.real, a.imag * b.imag), a.imag * b.real - a.real * b.imag};
  }
  /// a·b + c.
  friend ComplexLane multiply_add(ComplexLane a, ComplexLane b, ComplexLane c) {
    return {multiply_add(a.real, b.real, c.real) - a.imag * b.imag,
            multiply_add(a.real, b.imag, multiply_add(a.imag, b.real, c.imag))};
  }
};

}  // namespace physmark::detail
