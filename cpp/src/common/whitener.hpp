#pragma once

#include "common/padded_matrix.hpp"

namespace physmark::detail {

/// For a positive semidefinite A, the upper triangular T with TᵀAT = I, so that A⁻¹ = TTᵀ.
/// T is the inverse of the Cholesky factor. A column of A that depends on earlier ones gets a zero
/// column in T, whatever the units of each row. Costs size³/3 multiply-adds.
class Whitener {
 public:
  explicit Whitener(Index size);

  /// Where the caller writes A, both triangles, before `factorize`, which overwrites it.
  PaddedMatrix& input() { return remainder_; }

  /// Returns the least share of a diagonal entry that the earlier columns leave unexplained:
  /// 1 for a diagonal matrix, near 0 for an ill-conditioned one, and 0 if a column was dropped.
  double factorize() noexcept;

  [[nodiscard]] const PaddedMatrix& factor() const { return factor_; }

  /// out = TTᵀ.
  void invert(PaddedMatrix& out) const noexcept;

  /// xᵀTTᵀx, for an x that is padded to whole lanes.
  [[nodiscard]] double squared_norm(const double* x) const noexcept;

 private:
  template <Index kSize>
  double eliminate() noexcept;

  PaddedMatrix remainder_;  // the Schur complement still to be eliminated
  PaddedMatrix factor_;
  Vector diagonal_;
};

}  // namespace physmark::detail
