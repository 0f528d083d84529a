#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "common/padded_matrix.hpp"

namespace physmark::detail {

/// Makes finite columns orthonormal, in order, by Gram and Schmidt's method applied twice.
/// A column that depends on the earlier ones becomes zero.
inline void orthonormalize(const Columns& columns) noexcept {
  constexpr double kRoundingShare = 1e-26;  // of a column's squared length
  for (Index j = 0; j < columns.count; ++j) {
    double* column = columns.column(j);
    const double before = dot(column, column, columns.length);
    for (int pass = 0; pass < 2; ++pass) {
      for (Index k = 0; k < j; ++k) {
        const double* earlier = columns.column(k);
        const Lane share = Lane::all(-dot(earlier, column, columns.length));
        for (Index i = 0; i < columns.length; i += Lane::kWidth) {
          multiply_add(Lane::load(earlier + i), share, Lane::load(column + i)).store(column + i);
        }
      }
    }
    const double after = dot(column, column, columns.length);
    if (after > kRoundingShare * before) {
      Eigen::Map<Vector>(column, columns.length) *= 1.0 / std::sqrt(after);
    } else {
      std::fill_n(column, columns.length, 0.0);  // also if it overflowed
    }
  }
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
