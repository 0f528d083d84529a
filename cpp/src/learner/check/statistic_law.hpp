#pragma once

#include "common/dense.hpp"

namespace physmark::detail {

/// The distribution of the statistic g, in coordinates in which the test's 𝒲 is the identity.
///
/// g is a quadratic form in the reading y and the model's prediction γ̂, so it is a weighted sum of
/// squared normals. Its tail comes from Lugannani and Rice's saddlepoint formula, to a few percent.
class StatisticLaw {
 public:
  /// `assumed` is the test's 𝒰. The next two are the covariances of y and γ̂, and `shared` is
  /// E[yγ̂ᵀ].
  StatisticLaw(const Matrix& assumed, const Matrix& readings, const Matrix& predicted,
               const Matrix& shared);

  /// P(g > level).
  [[nodiscard]] double tail(double level) const;

  /// The level that g passes at this rate, which is below a half.
  [[nodiscard]] double threshold(double rate) const;

 private:
  Vector weights_;
};

}  // namespace physmark::detail
