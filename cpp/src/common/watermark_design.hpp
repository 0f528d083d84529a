#pragma once

#include "common/dense.hpp"
#include "common/padded_matrix.hpp"
#include "common/whitener.hpp"

namespace physmark::detail {

/// The best watermark for a budget: U = zzᵀ maximises tr(U𝒫) subject to tr(U𝒳) = δ, where z is the
/// top eigenvector of 𝒳⁻¹𝒫.
///
/// The problem is whitened by 𝒳 and the result squared until one eigenvalue is left. That treats
/// every direction alike and uses nothing from the last call, so the answer is right when
/// eigenvalues cross. A solve costs about log₂(20/gap) + 3 products of size p, for a relative gap
/// between the top two eigenvalues, and never more than 60. Allocates in the constructor only.
class WatermarkDesigner {
 public:
  explicit WatermarkDesigner(Index n_inputs);

  /// `detection` (𝒫) is symmetric and may be indefinite; `cost` (𝒳) is positive definite, in any
  /// units. Returns false, and keeps the last answer, if they are not finite or 𝒳 is singular.
  bool solve(ConstMatrixRef detection, ConstMatrixRef cost, double budget) noexcept;
  bool solve(const PaddedMatrix& detection, const PaddedMatrix& cost, double budget) noexcept;

  /// `solve` in pieces: `start`, then `refine` until it has `settled`, then `finish`.
  void start(const PaddedMatrix& detection, const PaddedMatrix& cost) noexcept;
  void refine() noexcept;
  [[nodiscard]] bool settled() const { return rounds_left_ == 0; }
  bool finish(double budget) noexcept;

  /// z, with its largest entry positive. Zero until a solve succeeds.
  [[nodiscard]] const Vector& direction() const { return direction_; }

 private:
  bool solve_in_place(double budget) noexcept;
  bool whiten() noexcept;
  void start_powers() noexcept;
  void find_top_eigenvector_in_plane() noexcept;

  Whitener cost_;
  PaddedMatrix power_;  // the whitened 𝒫, then its powers
  PaddedMatrix scratch_;
  PaddedMatrix eigenvector_;  // of any length but zero
  Vector direction_;
  bool solvable_ = false;
  int rounds_left_ = 0;
  double trace_ = 0.0;  // of the power
};

}  // namespace physmark::detail
