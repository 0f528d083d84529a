#pragma once

#include "common/padded_matrix.hpp"

namespace physmark::detail {

/// The Markov parameters H_τ as the correlations give them, before any fit.
struct MarkovEstimate {
  /// The variance of the noise in H_τ z, over that of the readings.
  [[nodiscard]] double error_along(const Vector& z) const { return z.dot(error.lazyProduct(z)); }

  /// Column τ·p + a is that of H_τ for input a.
  PaddedMatrix parameters;
  /// The error of H_τ z has zᵀ·error·z times the readings' covariance as its own. p × p.
  Matrix error;
};

}  // namespace physmark::detail
