#pragma once

#include <optional>

#include "common/dense.hpp"
#include "common/padded_matrix.hpp"
#include "detector/linear_system.hpp"

namespace physmark::detail {

/// A steady Kalman filter that is told the watermark's sources ξ. Its residual is r = y − C x̄.
/// Allocates in the constructor only.
class ResidualFilter {
 public:
  /// `predictor` leads from [ξ; r] to the next C x̄, and T r is white for T = `whitener`.
  ResidualFilter(LinearSystem predictor, Matrix whitener, Index n_sources);

  Index n_outputs() const { return predictor_.n_outputs(); }

  /// Takes a reading and the sources of the watermark that follows it.
  void step(const double* y, const Vector& sources) noexcept;
  /// In place of a missing reading, the filter goes on from its prediction.
  void skip(const Vector& sources) noexcept;
  /// T r, after a `step`.
  auto whitened() const { return results_.head(whitener_.rows()); }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.numbers(self.predictor_.state().data(), self.predictor_.n_states());
  }

 private:
  void step_by_parts(const double* y, const Vector& sources) noexcept;
  PaddedMatrix whole_step();

  LinearSystem predictor_;
  Matrix whitener_;
  Vector input_;  // [ξ; r]
  // A small filter's step is one product, from `arguments_` to `results_`.
  std::optional<PaddedMatrix> whole_step_;
  Vector arguments_;  // [y; ξ; x̄]
  Vector results_;    // [T r; the next x̄], padded
};

}  // namespace physmark::detail
