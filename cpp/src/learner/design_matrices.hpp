#pragma once

#include "common/padded_matrix.hpp"
#include "common/whitener.hpp"
#include "learner/modal_model.hpp"

namespace physmark::detail {

/// The two sides of the watermark design, for the current model:
///   𝒫 = Σ H_τᵀ 𝒲⁻¹ H_τ,   𝒳 = Σ H_τᵀ X_yy H_τ + H_0ᵀ X_yφ + X_φy H_0 + X_φφ.
/// With S_k = Σ_i F_ik R_i, the model in its orthonormal basis, and a weight MᵀM, each sum is
/// Σ_k (M S_k)ᵀ(M S_k). M is triangular, so an update costs n·m·p·(n + m + p) multiply-adds.
class DesignMatrices {
 public:
  /// `cost` is X, over [y; φ].
  DesignMatrices(const Matrix& cost, Index n_outputs, Index order);

  /// `noise` holds 𝒲, factorized.
  void update(const ModalModel& model, const Whitener& noise) noexcept;

  [[nodiscard]] const PaddedMatrix& detection() const { return detection_; }
  [[nodiscard]] const PaddedMatrix& cost() const { return cost_; }

 private:
  void add_cross_terms(const ModalModel& model) noexcept;

  PaddedMatrix output_cost_root_;  // the M of X_yy, upper
  PaddedMatrix cross_cost_;        // X_φy
  PaddedMatrix input_cost_;        // X_φφ
  bool has_unit_output_cost_;
  bool has_cross_terms_;

  PaddedMatrix precision_root_;  // the M of 𝒲⁻¹, lower
  PaddedMatrix expanded_;        // the S_k, laid out as the R_i are
  PaddedMatrix weighted_;
  PaddedMatrix first_markov_;  // H_0
  PaddedMatrix cross_term_;
  PaddedMatrix detection_;
  PaddedMatrix cost_;
};

}  // namespace physmark::detail
