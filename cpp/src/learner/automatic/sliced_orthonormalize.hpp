#pragma once

#include <cmath>

#include "common/padded_matrix.hpp"
#include "common/slices.hpp"

namespace physmark::detail {

/// Makes columns orthonormal, in order, by Gram and Schmidt's method applied twice. Calls
/// note(column, length) with what was left of each before it was scaled.
template <class Note>
void orthonormalize(Slices& slices, const Columns& columns, const Note& note) noexcept {
  const double cost = 4.0 * static_cast<double>(columns.length) + 100.0;
  slices.each(columns.count, [&](Index j) {
    double* column = columns.column(j);
    slices.items(2 * j, cost, [&](Index k) {
      const double* earlier = columns.column(k < j ? k : k - j);
      const Lane share = Lane::all(-dot(earlier, column, columns.length));
      for (Index i = 0; i < columns.length; i += Lane::kWidth) {
        multiply_add(Lane::load(earlier + i), share, Lane::load(column + i)).store(column + i);
      }
    });
    slices.once(cost, [&] {
      const double length = std::sqrt(dot(column, column, columns.length));
      Eigen::Map<Vector> values(column, columns.length);
      if (std::isnormal(length)) {
        values *= 1.0 / length;
      } else {
        values.setZero();
      }
      note(j, length);
    });
  });
}

}  // namespace physmark::detail
