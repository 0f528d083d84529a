#pragma once

#include <algorithm>
#include <cmath>

#include "common/dense.hpp"
#include "guard/averages.hpp"
#include "guard/shape.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

/// y_k = c + Σ a_i y_(k−i) + Σ b_i φ_(k−i) + e_k, for i up to `lags`. It describes the closed loop,
/// so the controller need not be known. Each output's weights stand in one column.
struct ArxModel {
  explicit ArxModel(const Shape& shape)
      : offset(Vector::Zero(shape.outputs)),
        reading_weights(Matrix::Zero(shape.lags * shape.outputs, shape.outputs)),
        watermark_weights(Matrix::Zero(shape.lags * shape.inputs, shape.outputs)),
        whitener(Matrix::Zero(shape.outputs, shape.outputs)) {}

  [[nodiscard]] bool exists() const { return lags > 0; }
  [[nodiscard]] bool uses(Index output) const { return whitener(output, output) > 0.0; }
  [[nodiscard]] Index channels() const { return (whitener.diagonal().array() > 0.0).count(); }

  /// Sets the shrinkage and the echo's energy, for a fit of `weights` watermark weights that
  /// has found an echo of this mean square.
  void shrink(double fitted_energy, double fitted_rows, Index weights) noexcept {
    rows = fitted_rows;
    // With no echo at all, rows·energy is χ² with one degree of freedom for each weight.
    const auto freedom = static_cast<double>(weights);
    const double excess = rows * fitted_energy - freedom;
    const bool significant = excess > tuning::kLeastEchoSignificance * std::sqrt(2.0 * freedom);
    shrinkage = significant ? excess / (rows * fitted_energy) : 0.0;
    echo_energy = square(shrinkage) * fitted_energy;
  }
  /// Believes at most this share of the fitted echo.
  void doubt(double most_shrinkage) noexcept {
    if (!(most_shrinkage < shrinkage)) return;
    const double share = std::max(most_shrinkage, 0.0);
    echo_energy *= square(share / shrinkage);
    shrinkage = share;
  }

  template <class Self, class Archive>
  static void serialize(Self& self, const Shape& shape, Archive& archive) {
    archive.integer(self.lags, Index{0}, shape.lags);
    archive.number(self.shrinkage);
    archive.require(self.shrinkage >= 0.0 && self.shrinkage <= 1.0, "a share is out of range");
    archive.number(self.echo_energy);
    if (archive.version() > 1) archive.number(self.rows);
    archive.numbers(self.offset);
    archive.numbers(self.reading_weights);
    archive.numbers(self.watermark_weights);
    archive.numbers(self.whitener);
  }

  Index lags = 0;
  double rows = 0.0;         // that it was fitted to; 0 if it was given, or that is unknown
  Vector offset;             // c
  Matrix reading_weights;    // [a_1 … a_L]ᵀ; rows past `lags` are stale
  Matrix watermark_weights;  // [b_1 … b_L]ᵀ; likewise
  Matrix whitener;           // T, such that Tᵀe has unit covariance; zero for a channel left out
  /// The share of the fitted echo's energy that is not estimation error. Scales the echo.
  double shrinkage = 0.0;
  /// The mean square of the scaled, whitened echo: the signal-to-noise ratio of one step.
  double echo_energy = 0.0;
};

}  // namespace physmark::detail
