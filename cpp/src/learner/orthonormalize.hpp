#pragma once

#include <cmath>
#include <cstdint>

#include "common/padded_matrix.hpp"
#include "common/slices.hpp"

namespace physmark::detail {

/// Makes finite columns orthonormal, in order, by Gram and Schmidt's method applied twice. A column
/// that depends on the earlier ones becomes zero. length(j) is a number that outlasts a pause, and
/// is set to what was left of column j before it was scaled.
template <class Length>
void orthonormalize(Slices& slices, const Columns& columns, const Length& length) noexcept {
  constexpr double kRoundingShare = 1e-26;  // of a column's squared length
  const double cost = 4.0 * static_cast<double>(columns.length) + 100.0;
  slices.each(columns.count, [&](Index j) {
    double* column = columns.column(j);
    slices.items(1, cost, [&](Index) { length(j) = dot(column, column, columns.length); });
    slices.items(2 * j, cost, [&](Index k) {
      const double* earlier = columns.column(k < j ? k : k - j);
      const Lane share = Lane::all(-dot(earlier, column, columns.length));
      for (Index i = 0; i < columns.length; i += Lane::kWidth) {
        multiply_add(Lane::load(earlier + i), share, Lane::load(column + i)).store(column + i);
      }
    });
    slices.once(cost, [&] {
      const double square = dot(column, column, columns.length);
      Eigen::Map<Vector> values(column, columns.length);
      if (square > kRoundingShare * length(j)) {
        values *= 1.0 / std::sqrt(square);
      } else {
        values.setZero();  // also if it overflowed
      }
      length(j) = std::sqrt(square);
    });
  });
}

/// The same without a pause.
inline void orthonormalize(const Columns& columns) noexcept {
  double length = 0.0;
  Slices().advance(Slices::kEndless, [&](Slices& slices) {
    orthonormalize(slices, columns, [&](Index) -> double& { return length; });
  });
}

/// Adds a trace of a fixed pattern, of full rank, to the first `rows` rows of orthonormal columns.
/// An iteration that starts from them can then find a direction that they lack altogether.
inline void perturb(const Columns& columns, Index rows) noexcept {
  constexpr double kTrace = 1e-6;
  std::uint32_t state = 1;
  for (Index j = 0; j < columns.count; ++j) {
    for (Index i = 0; i < rows; ++i) {
      state = state * 1'664'525U + 1'013'904'223U;  // a linear congruential generator
      columns.column(j)[i] += kTrace * (static_cast<double>(state) * 0x1p-32 - 0.5);
    }
  }
}

}  // namespace physmark::detail
