#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "common/dense.hpp"
#include "common/random_source.hpp"

namespace physmark::detail {

/// Draws φ ~ N(0, U) for U = zzᵀ + εI, as z·ξ_0 + √ε·ξ, and gives U⁻¹φ with it. The form of U makes
/// both cost O(p), with no square root or inverse of a matrix.
class Excitation {
 public:
  /// `input_cost_floor` is S = X_φφ − X_φy X_yy⁻¹ X_yφ, below which no 𝒳 can lie.
  Excitation(Matrix input_cost_floor, double budget, std::optional<std::uint64_t> seed);

  /// Sets z, unless it breaks the bound zᵀSz ≤ δ, as only rounding in a degenerate fit can make it.
  void aim(const Vector& direction) noexcept;

  /// `variance` is ε. At 0, U has no inverse and `weighted` is left as it was.
  void draw(double variance) noexcept;

  /// The watermarks that the next draws will give, one for each variance, if z stays as it is.
  /// They go in the first p rows of `out`, which has p + 1. Nothing is drawn.
  void foresee(std::span<const double> variances, Matrix& out) noexcept;

  void reseed(std::uint64_t seed) { random_ = RandomSource(seed, Stream::watermark); }

  [[nodiscard]] const Vector& watermark() const { return watermark_; }
  [[nodiscard]] const Vector& weighted() const { return weighted_; }
  [[nodiscard]] const Vector& direction() const { return direction_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.numbers(self.direction_);
    if constexpr (Archive::kReading) {
      archive.require(self.within_bound(self.direction_), "the watermark exceeds its budget");
    }
    self.random_.serialize(archive);
  }

 private:
  void mix(const double* normals, double deviation, double* watermark) const noexcept;
  [[nodiscard]] bool within_bound(const Vector& direction) const noexcept;

  Matrix input_cost_floor_;
  double budget_;
  RandomSource random_;
  Vector direction_;
  Vector normals_;  // ξ, then ξ_0
  Vector watermark_;
  Vector weighted_;
};

}  // namespace physmark::detail
