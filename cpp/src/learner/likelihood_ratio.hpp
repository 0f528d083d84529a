#pragma once

#include "common/padded_matrix.hpp"
#include "common/whitener.hpp"
#include "learner/modal_model.hpp"

namespace physmark::detail {

/// The statistic g = rᵀ𝒲⁻¹r − yᵀ(𝒲 + 𝒰)⁻¹y, for the residual r = y − γ̂ and 𝒰 = Σ H_τ zzᵀ H_τᵀ.
/// A refit factorizes both matrices, at m³ multiply-adds; a reading then costs m².
class LikelihoodRatio {
 public:
  LikelihoodRatio(Index n_outputs, Index order);

  void set_noise(const PaddedMatrix& covariance) noexcept;
  /// Call after `set_noise`. `direction` is z.
  void set_response(const ModalModel& model, const Vector& direction) noexcept;

  [[nodiscard]] double evaluate(const PaddedMatrix& y,
                                const PaddedMatrix& residual) const noexcept {
    return healthy_.squared_norm(residual.column(0)) - replayed_.squared_norm(y.column(0));
  }

  [[nodiscard]] const PaddedMatrix& noise() const { return noise_; }
  [[nodiscard]] const Whitener& factorized_noise() const { return healthy_; }
  [[nodiscard]] const PaddedMatrix& response() const { return response_; }

  /// Holds 𝒲 alone: after reading it, call the two setters.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    PaddedMatrix::serialize(self.noise_, archive);
  }

 private:
  PaddedMatrix noise_;
  PaddedMatrix response_;
  PaddedMatrix drive_;     // R_i z, in column i
  PaddedMatrix expanded_;  // the same in the orthonormal basis
  Whitener healthy_;
  Whitener replayed_;
};

}  // namespace physmark::detail
