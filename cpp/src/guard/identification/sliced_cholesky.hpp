#pragma once

#include "common/dense.hpp"

namespace physmark::detail {

/// A regressor is left out if the earlier ones leave only this share of its energy. Derived from
/// double precision.
inline constexpr double kRedundantShare = 1e-12;

/// Solves A·X = B for a positive semidefinite A, a column of A at a time, so that the work can be
/// spread over steps. Bᵀ stands beneath A, and becomes (L⁻¹B)ᵀ as A becomes its Cholesky factor L.
/// An unknown that the earlier ones make redundant gets a zero column, and the solution zero.
class SlicedCholesky {
 public:
  SlicedCholesky(Index most_unknowns, Index most_targets);

  void start(Index unknowns, Index targets) noexcept;

  /// Where the caller writes column `j` of [A; Bᵀ], from the diagonal down, before `eliminate`.
  auto column(Index j) { return factor_.col(j).segment(j, unknowns_ + targets_ - j); }
  /// Columns go in order. False if this one is redundant.
  bool eliminate(Index j) noexcept;
  /// In multiply-adds, without the look ahead.
  [[nodiscard]] Index elimination_work(Index j) const;

  /// A large factor is too slow to read for each column. So each column of a panel of four leaves a
  /// quarter of the rows of the whole next panel to be done, from the columns before its own panel.
  [[nodiscard]] bool looking_ahead() const { return ahead_.column < ahead_.end_column; }
  /// Does a piece of that, and returns the work. `eliminate` does whatever is left.
  Index look_ahead() noexcept;

  /// (L⁻¹B)ᵀ, and its column `j`.
  [[nodiscard]] auto targets() const { return factor_.block(unknowns_, 0, targets_, unknowns_); }
  [[nodiscard]] auto targets(Index j) const { return factor_.col(j).segment(unknowns_, targets_); }
  [[nodiscard]] bool redundant(Index j) const { return !(factor_(j, j) > 0.0); }

  /// Turns the first `count` entries of column `j` of `solution` from (L⁻¹B)ᵀ into Xᵀ, for the
  /// system of the first `used` unknowns. Columns go in reverse order. Returns the work.
  Index back_substitute(Index j, Index used, Matrix& solution, Index count) const noexcept;

 private:
  /// The block of the factor that has yet to be taken off the next panel.
  struct LookAhead {
    Index first_row = 0;
    Index end_row = 0;
    Index column = 0;
    Index end_column = 0;
  };

  [[nodiscard]] bool large() const;
  void plan_look_ahead(Index j) noexcept;

  Index unknowns_ = 0;
  Index targets_ = 0;
  Matrix factor_;
  Matrix panel_;  // what the earlier columns take off the present four
  Matrix next_panel_;
  LookAhead ahead_;
  Vector row_;
};

}  // namespace physmark::detail
