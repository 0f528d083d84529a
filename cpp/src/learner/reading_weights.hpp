#pragma once

#include <cstdint>

#include "common/dense.hpp"

namespace physmark::detail {

/// The weights that the readings have in sums S_τ = Σ y_t φ_(t−τ−1)ᵀ whose old terms fade.
struct ReadingWeights {
  void add(Index readings) noexcept {
    count += static_cast<std::uint64_t>(readings);
    sum += static_cast<double>(readings);
    squares += static_cast<double>(readings);
  }
  void fade(double kept) noexcept {
    sum *= kept;
    squares *= kept * kept;
  }

  /// The noise in a row of S_τ has this multiple of Φ, times that output's variance, as its
  /// covariance. It is 1 unless old readings fade.
  [[nodiscard]] double noise_factor() const { return sum > 0.0 ? squares / sum : 1.0; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive, std::uint64_t steps) {
    archive.integer(self.count, std::uint64_t{0}, steps);
    archive.number(self.sum);
    archive.number(self.squares);
  }

  std::uint64_t count = 0;
  double sum = 0.0;
  double squares = 0.0;
};

}  // namespace physmark::detail
