#pragma once

#include <complex>

#include "common/lane.hpp"

namespace physmark::detail {

/// Complex numbers, a lane of them at a time.
template <class Scalar>
struct ComplexLaneOf {
  using Part = LaneOf<Scalar>;
  static constexpr Index kNumbers = 2 * Part::kWidth;

  Part real;
  Part imag;

  static ComplexLaneOf all(std::complex<Scalar> value) {
    return {Part::all(value.real()), Part::all(value.imag())};
  }

  /// In memory, the imaginary parts follow the real ones. Copy by these two and not by assignment,
  /// for which GCC goes through the stack in halves.
  static ComplexLaneOf load(const Scalar* from) {
    return {Part::load(from), Part::load(from + Part::kWidth)};
  }
  void store(Scalar* to) const {
    real.store(to);
    imag.store(to + Part::kWidth);
  }

  [[nodiscard]] Part norm() const { return multiply_add(real, real, imag * imag); }
  [[nodiscard]] ComplexLaneOf inverse() const {
    const Part scale = Part::all(1) / norm();
    return {real * scale, (Part() - imag) * scale};
  }

  friend ComplexLaneOf operator+(ComplexLaneOf a, ComplexLaneOf b) {
    return {a.real + b.real, a.imag + b.imag};
  }
  friend ComplexLaneOf operator-(ComplexLaneOf a, ComplexLaneOf b) {
    return {a.real - b.real, a.imag - b.imag};
  }
  friend ComplexLaneOf operator*(ComplexLaneOf a, ComplexLaneOf b) {
    return {a.real * b.real - a.imag * b.imag, multiply_add(a.real, b.imag, a.imag * b.real)};
  }
  friend ComplexLaneOf times_conjugate(ComplexLaneOf a, ComplexLaneOf b) {
    return {multiply_add(a.real, b.real, a.imag * b.imag), a.imag * b.real - a.real * b.imag};
  }
  /// a·b + c.
  friend ComplexLaneOf multiply_add(ComplexLaneOf a, ComplexLaneOf b, ComplexLaneOf c) {
    return {multiply_add(a.real, b.real, c.real) - a.imag * b.imag,
            multiply_add(a.real, b.imag, multiply_add(a.imag, b.real, c.imag))};
  }
};

using ComplexLane = ComplexLaneOf<double>;

}  // namespace physmark::detail
