#pragma once

#include <algorithm>

#include "common/dense.hpp"
#include "common/padded_matrix.hpp"
#include "common/slices.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// A regressor is left out if the earlier ones leave only this share of its energy. Derived from
/// double precision.
inline constexpr double kRedundantShare = 1e-12;
/// The lines of a large matrix that are worked on together. Fitted on the speed benchmark.
inline constexpr Index kWidePanel = 16;

/// Those of a matrix of this size: a wide panel if it outgrows the cache, and else a tile.
inline Index panel_width(Index lines) {
  return lines >= kWidePanel * kWidePanel ? kWidePanel : padded(4);
}

/// Solves A·X = B for a positive semidefinite A, in slices. Bᵀ stands beneath A, and becomes
/// (L⁻¹B)ᵀ as A becomes its Cholesky factor L. An unknown that the earlier ones make redundant gets
/// a zero column, and the solution zero.
///
/// It is a view of the caller's storage, which holds panels of a few columns, each from its
/// diagonal down.
class SlicedCholesky {
 public:
  /// `storage` has room for the `entries` of these sizes, or of larger ones.
  SlicedCholesky(Vector& storage, Index unknowns, Index targets);
  static Index entries(Index unknowns, Index targets);

  /// `entry(i, j)` gives [A; Bᵀ] for i ≥ j, at this `cost`.
  template <class Entry>
  void factor(Slices& slices, Index cost, const Entry& entry) const noexcept {
    slices.each((unknowns_ + width_ - 1) / width_, [&](Index number) {
      const Index first = number * width_;
      const Columns out = panel(first);
      // The panel is negated until it is finished, so that the products can be added to it.
      slices.items(out.length, out.count * cost, [&](Index row) {
        for (Index j = 0; j < out.count; ++j) {
          const bool inside = j <= row && first + row < height_;
          out.column(j)[row] = inside ? -entry(first + row, first + j) : 0.0;
        }
      });
      subtract_earlier_panels(slices, first);
      slices.items(out.count, out.length * (width_ + kWorkPerEntry / 2),
                   [&](Index j) { finish_column(first, j, entry(first + j, first + j)); });
    });
  }

  /// Column `j` of (L⁻¹B)ᵀ.
  [[nodiscard]] auto targets(Index j) const {
    return Eigen::Map<const Vector>(diagonal(j) + unknowns_ - j, height_ - unknowns_);
  }
  [[nodiscard]] bool redundant(Index j) const { return !(*diagonal(j) > 0.0); }

  /// Turns the first `count` columns of `solution` from L⁻¹B into X, for the system of the first
  /// `used` unknowns.
  void back_substitute(Slices& slices, Index used, Matrix& solution, Index count) const noexcept;
  /// The same from its own targets.
  void solve(Slices& slices, Index used, Matrix& solution) const noexcept;

 private:
  /// The one that begins with column `first`.
  [[nodiscard]] Columns panel(Index first) const;
  [[nodiscard]] const double* diagonal(Index j) const;
  void subtract_earlier_panels(Slices& slices, Index first) const noexcept;
  void finish_column(Index first, Index column, double energy) const noexcept;

  double* storage_;
  Index unknowns_;
  Index height_;
  Index width_;  // of a panel
};

}  // namespace physmark::detail
