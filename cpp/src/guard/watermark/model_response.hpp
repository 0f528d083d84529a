#pragma once

#include <cstdint>
#include <vector>

#include "common/lag_window.hpp"
#include "guard/identification/arx_fit.hpp"
#include "guard/watermark/spend_estimate.hpp"

namespace physmark::detail {

/// Σ_τ H_τᵀH_(τ−d) over the terms H_τ of an impulse response, for each lag d of a colour's filter.
/// The energy of the response to a coloured watermark is linear in these.
class LaggedEnergy {
 public:
  explicit LaggedEnergy(const Shape& shape)
      : columns_(shape.outputs, shape.lags * shape.inputs),
        sums_(Matrix::Zero(shape.lags * shape.inputs, shape.inputs)) {}

  /// Starts afresh, for filters of so many `taps`.
  void clear(Index taps) noexcept;
  /// Takes one input's column of the next term. The inputs come in order.
  void add(Index input, const Vector& column) noexcept;

  /// The energy of the response to one input's impulse.
  [[nodiscard]] double of(Index input) const { return sums_(0, input); }
  /// By lag: what multiplies a filter's autocorrelation to give the energy along `direction`.
  void write_along(const Vector& direction, Vector& by_lag) const noexcept;
  /// The p × p matrix that weighs the covariance of what enters the filter `colour`.
  void write_for(const Vector& colour, Matrix& energy) const noexcept;

 private:
  /// The p × p sum for d = `lag`.
  [[nodiscard]] auto at(Index lag) const {
    return Matrix::NullaryExpr(sums_.cols(), sums_.cols(), [this, lag](Index i, Index j) {
      return lag == 0 && i < j ? sums_(j - i, j) : sums_(lag * sums_.cols() + i - j, i);
    });
  }

  Index taps_ = 1;
  LagWindow columns_;
  Matrix sums_;  // of each input's columns, times those so many columns before them
};

/// Runs a model's response to an impulse at each input until it has died away, a slice on each
/// step, and sums its cost and its whitened echo. Both include the estimation error.
class ModelResponse {
 public:
  enum class Progress : std::uint8_t { running, done, diverged };

  explicit ModelResponse(const Shape& shape);

  /// A white watermark takes less work than one that may be `coloured`.
  void start(bool coloured) noexcept;
  /// Does about `allowance` multiply-adds. The fit must not change meanwhile.
  Progress advance(const ArxFit& fit, const Cost& cost, Index allowance) noexcept;

  [[nodiscard]] const LaggedEnergy& cost() const { return cost_; }
  [[nodiscard]] const LaggedEnergy& echo() const { return echo_; }

 private:
  void add_column(const ArxFit& fit, const Cost& cost) noexcept;

  Shape shape_;
  std::vector<LagWindow> responses_;  // the last few terms of each input
  Vector term_, column_;
  LaggedEnergy cost_, echo_;
  Index taps_ = 1;
  Index lag_ = 0;
  Index input_ = 0;
  Index last_large_term_ = 0;
};

}  // namespace physmark::detail
