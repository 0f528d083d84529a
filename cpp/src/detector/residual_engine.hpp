#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "common/dense.hpp"
#include "detector/gaussian_watermark.hpp"
#include "detector/linear_system.hpp"
#include "detector/residual_filter.hpp"

namespace physmark::detail {

/// The Neyman-Pearson test of a Kalman filter's residual z, from Mo, Weerakkody and Sinopoli
/// (2015):
///   g = zᵀ S⁻¹ z − (z − μ)ᵀ (S + Σ)⁻¹ (z − μ).
/// μ is what the watermark leaves in the residual when the readings do not echo it, and so it is
/// the residual of a second filter, which reads zeros. Allocates in the constructor only.
class ResidualEngine {
 public:
  /// `predictor` gives z and `deaf_predictor` gives μ; see `ResidualFilter`. `decorrelator` is a T
  /// with T S Tᵀ = I and T Σ Tᵀ = diag(`signal_to_noise`).
  ResidualEngine(LinearSystem predictor, LinearSystem deaf_predictor,
                 const GaussianWatermark& watermark, const Matrix& decorrelator,
                 const Vector& signal_to_noise);

  Index n_outputs() const { return filter_.n_outputs(); }
  Index n_inputs() const { return watermark_.n_inputs(); }
  bool white() const { return watermark_.white(); }

  /// Takes y_k and returns φ_k, valid until the next call.
  std::span<const double> step(std::span<const double> y) noexcept;

  /// g, or NaN after a bad reading.
  double statistic() const { return statistic_; }
  std::uint64_t steps() const { return steps_; }
  std::uint64_t skipped() const { return skipped_; }

  void reseed(std::uint64_t seed) { watermark_.reseed(seed); }

  /// What changes from step to step; the model is not included.
  std::vector<std::byte> save_state() const;
  void restore_state(std::span<const std::byte> bytes);

 private:
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive);

  GaussianWatermark watermark_;
  ResidualFilter filter_, deaf_filter_;
  Vector replay_weight_;  // the diagonal of (I + T Σ Tᵀ)⁻¹
  Vector zeros_;
  std::uint64_t steps_ = 0;
  std::uint64_t skipped_ = 0;
  double statistic_ = 0;
};

}  // namespace physmark::detail
