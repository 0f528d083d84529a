#pragma once

#include <cstdint>
#include <vector>

#include "common/dense.hpp"
#include "common/lag_window.hpp"
#include "guard/identification/arx_model.hpp"

namespace physmark::detail {

/// A sum over the response ends when a tail as long as its head would add less than this share.
inline constexpr double kTailShare = 1e-3;
/// The most terms of that sum. Derived: enough for a time constant of a few thousand frames.
inline constexpr Index kMostTerms = 8192;

/// 𝒳 = Σ H_τᵀX_yy H_τ + H_0ᵀX_yφ + X_φy H_0 + X_φφ, from the model's impulse response H_τ, a
/// slice on each step. The impulse has passed the watermark's filter. A term costs p·m·(m·lags + m
/// + p) multiply-adds.
class ResponseCost {
 public:
  enum class Progress : std::uint8_t { running, done, diverged };

  ResponseCost(const Shape& shape, Matrix cost);

  void start(const Vector& colour) noexcept;
  /// Does about `allowance` multiply-adds. The model must not change meanwhile.
  Progress advance(const ArxModel& model, Index allowance) noexcept;

  [[nodiscard]] const Matrix& cost() const { return cost_; }  // X
  [[nodiscard]] const Matrix& result() const { return result_; }
  /// The part of it from before the last quarter of the model's lags.
  [[nodiscard]] const Matrix& early_part() const { return early_part_; }

 private:
  void add_column(const ArxModel& model) noexcept;
  Progress end_term(const ArxModel& model) noexcept;

  Shape shape_;
  Matrix cost_;
  Vector colour_;
  std::vector<LagWindow> responses_;  // for each input, the last columns of H
  Matrix term_;                       // H_τ
  Vector weighted_;
  Matrix result_;
  Matrix early_part_;
  Index lag_ = 0;
  Index input_ = 0;
  Index small_terms_ = 0;
  bool term_matters_ = false;
};

}  // namespace physmark::detail
