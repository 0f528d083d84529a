#pragma once

#include <algorithm>
#include <cmath>

#include "common/dense.hpp"
#include "guard/averages.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// The least fitted echo that counts, in standard errors. Derived: noise passes in about one fit of
/// 40.
inline constexpr double kLeastEchoSignificance = 2.0;

/// y_k = c + Σ a_i y_(k−i) + Σ b_i φ_(k−i) + e_k, for i up to `lags`, where each input is older
/// by its dead time. It describes the closed loop, so the controller need not be known. Each
/// output's weights stand in one column.
struct ArxModel {
  explicit ArxModel(const Shape& shape)
      : dead_times(Indices::Zero(shape.inputs)),
        offset(Vector::Zero(shape.outputs)),
        reading_weights(Matrix::Zero(shape.lags * shape.outputs, shape.outputs)),
        watermark_weights(Matrix::Zero(shape.lags * shape.inputs, shape.outputs)),
        whitener(Matrix::Zero(shape.outputs, shape.outputs)) {}

  [[nodiscard]] bool exists() const { return lags > 0; }
  [[nodiscard]] bool uses(Index output) const { return whitener(output, output) > 0.0; }
  [[nodiscard]] Index channels() const { return (whitener.diagonal().array() > 0.0).count(); }

  void clear_weights() noexcept {
    offset.setZero();
    for (Matrix* weights : {&reading_weights, &watermark_weights, &whitener}) weights->setZero();
  }
  void drop_unless_finite() noexcept {
    double sum = echo_energy + offset.sum();
    for (const Matrix* weights : {&reading_weights, &watermark_weights, &whitener}) {
      sum += weights->sum();
    }
    if (!std::isfinite(sum)) lags = 0;
  }
  /// The energy, in variances of one weight, that estimation error seldom adds more than.
  [[nodiscard]] double likely_error() const {
    const auto weights = static_cast<double>(channels() * lags);
    return weights + std::sqrt(2.0 * weights);
  }

  // The response to a watermark, term by term from that of the step after it.
  /// What the `earlier` terms, newest first, carry over to the next.
  void continue_response(ConstVectorRef earlier, VectorRef term) const noexcept {
    for (Index i = 0; i < term.size(); ++i) {
      term[i] = flushed(reading_weights.col(i).head(earlier.size()).dot(earlier));
    }
  }
  /// Adds what an impulse of this size at one input puts into term `lag`.
  void add_impulse(Index lag, Index input, double size, VectorRef term) const noexcept {
    lag -= dead_times[input];
    if (lag < 0 || lag >= lags) return;
    term += size * watermark_weights.row(lag * dead_times.size() + input).transpose();
  }
  /// One small term may be an oscillation's zero crossing, or a dead time.
  [[nodiscard]] bool response_ended(Index lag, Index small_terms) const {
    return std::min(small_terms, lag - longest_dead_time) > lags + 2;
  }

  /// Sets the shrinkage and the echo's energy, for a fit of `weights` watermark weights that
  /// has found an echo of this mean square.
  void shrink(double fitted_energy, double fitted_rows, Index weights) noexcept {
    rows = fitted_rows;
    // With no echo at all, rows·energy is χ² with one degree of freedom for each weight.
    const auto freedom = static_cast<double>(weights);
    const double excess = rows * fitted_energy - freedom;
    const bool significant = excess > kLeastEchoSignificance * std::sqrt(2.0 * freedom);
    shrinkage = significant ? excess / (rows * fitted_energy) : 0.0;
    echo_energy = square(shrinkage) * fitted_energy;
  }

  template <class Self, class Archive>
  static void serialize(Self& self, const Shape& shape, Archive& archive) {
    archive.integer(self.lags, Index{0}, shape.lags);
    archive.number(self.shrinkage);
    archive.require(self.shrinkage >= 0.0 && self.shrinkage <= 1.0, "a share is out of range");
    archive.number(self.echo_energy);
    if (archive.version() > 1) {
      archive.number(self.rows);
      for (auto& steps : self.dead_times) archive.integer(steps, Index{0}, Index{kMaxDeadTime});
      if constexpr (Archive::kReading) self.longest_dead_time = self.dead_times.maxCoeff();
    }
    archive.numbers(self.offset);
    archive.numbers(self.reading_weights);
    archive.numbers(self.watermark_weights);
    archive.numbers(self.whitener);
  }

  Index lags = 0;
  Indices dead_times;
  Index longest_dead_time = 0;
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
