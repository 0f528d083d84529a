#pragma once

#include <algorithm>
#include <complex>
#include <vector>

#include "common/padded_matrix.hpp"

namespace physmark::detail {

/// Complex numbers, a lane of them at a time.
struct ComplexLane {
  Lane real;
  Lane imag;

  static ComplexLane all(std::complex<double> value) {
    return {Lane::all(value.real()), Lane::all(value.imag())};
  }

  [[nodiscard]] Lane norm() const { return multiply_add(real, real, imag * imag); }
  [[nodiscard]] ComplexLane inverse() const {
    const Lane scale = Lane::all(1.0) / norm();
    return {real * scale, (Lane() - imag) * scale};
  }

  friend ComplexLane operator-(ComplexLane a, ComplexLane b) {
    return {a.real - b.real, a.imag - b.imag};
  }
  friend ComplexLane operator*(ComplexLane a, ComplexLane b) {
    return {a.real * b.real - a.imag * b.imag, multiply_add(a.real, b.imag, a.imag * b.real)};
  }
  /// a·b + c.
  friend ComplexLane multiply_add(ComplexLane a, ComplexLane b, ComplexLane c) {
    return {multiply_add(a.real, b.real, c.real) - a.imag * b.imag,
            multiply_add(a.real, b.imag, multiply_add(a.imag, b.real, c.imag))};
  }
};

/// The roots of a real polynomial, with each one's conjugate partner.
class Poles {
 public:
  explicit Poles(Index order) : parts_(order, 2), partners_(static_cast<std::size_t>(order)) {
    pair_conjugates();
  }

  [[nodiscard]] Index size() const { return parts_.rows(); }
  std::complex<double> operator[](Index i) const { return {parts_(i, 0), parts_(i, 1)}; }
  void set(Index i, std::complex<double> value) {
    parts_(i, 0) = value.real();
    parts_(i, 1) = value.imag();
  }

  /// A lane of poles, from pole `first`; zeros past the last.
  [[nodiscard]] ComplexLane lane(Index first) const {
    return {Lane::load(parts_.column(0) + first), Lane::load(parts_.column(1) + first)};
  }

  /// The index of the conjugate of pole i, which is i if it is real.
  [[nodiscard]] Index partner(Index i) const { return partners_[static_cast<std::size_t>(i)]; }

  /// Inside the unit circle by more than rounding, so that 1/(1 − λ_iλ_j) keeps some digits.
  [[nodiscard]] bool stable() const {
    constexpr double kLargestSquaredModulus = 1.0 - 1e-12;
    for (Index i = 0; i < size(); ++i) {
      if (!(std::norm((*this)[i]) < kLargestSquaredModulus)) return false;
    }
    return true;
  }

  /// Makes every pole exactly real or exactly the conjugate of another, and records which.
  void pair_conjugates() noexcept {
    constexpr Index kUnpaired = -1;
    std::fill(partners_.begin(), partners_.end(), kUnpaired);
    for (Index i = 0; i < size(); ++i) {
      if (partner(i) != kUnpaired) continue;
      const std::complex<double> mirror = std::conj((*this)[i]);
      Index nearest = i;
      double distance = std::norm((*this)[i] - mirror);
      for (Index j = i + 1; j < size(); ++j) {
        if (partner(j) != kUnpaired || std::norm((*this)[j] - mirror) >= distance) continue;
        nearest = j;
        distance = std::norm((*this)[j] - mirror);
      }
      const std::complex<double> mean = 0.5 * ((*this)[nearest] + mirror);
      set(i, std::conj(mean));
      set(nearest, mean);
      partners_[static_cast<std::size_t>(i)] = nearest;
      partners_[static_cast<std::size_t>(nearest)] = i;
    }
  }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    PaddedMatrix::serialize(self.parts_, archive);
    if constexpr (Archive::kReading) {
      archive.require(self.stable(), "a pole is not inside the unit circle");
      self.pair_conjugates();
    }
  }

 private:
  PaddedMatrix parts_;  // real parts, then imaginary parts
  std::vector<Index> partners_;
};

}  // namespace physmark::detail
