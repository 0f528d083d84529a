#pragma once

#include <algorithm>
#include <complex>
#include <vector>

#include "common/padded_matrix.hpp"
#include "learner/complex_lane.hpp"

namespace physmark::detail {

/// base^exponent, by repeated squaring. Unlike std::pow, it makes 0⁰ one.
inline std::complex<double> integer_power(std::complex<double> base, Index exponent) {
  std::complex<double> power = 1.0;
  for (; exponent > 0; exponent /= 2, base *= base) {
    if (exponent % 2 != 0) power *= base;
  }
  return power;
}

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
