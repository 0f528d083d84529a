#pragma once

#include <algorithm>
#include <array>

#include "common/padded_matrix.hpp"
#include "common/strips.hpp"

namespace physmark::detail {

/// The right-hand factor of a short product, by term and then by column.
template <Index Terms, Index Cols>
using ShortWeights = std::array<std::array<double, Cols>, Terms>;

/// out += left·weights from `row` down, for so few terms that `add_product` would spend much of its
/// time between tiles. The views are copies, which the stores cannot be taken to change.
template <Index Terms, Index Cols, Index Lanes = std::min<Index>(kTileSums / Cols, 4)>
void add_short_product(const ConstColumns left, const ShortWeights<Terms, Cols>& weights,
                       const Columns out, Index row = 0) noexcept {
  constexpr Index kWidth = Lane::kWidth;
  for (; row + Lanes * kWidth <= out.length; row += Lanes * kWidth) {
    std::array<std::array<Lane, Lanes>, Cols> sums;
#pragma GCC unroll 8
    for (Index j = 0; j < Cols; ++j) {
#pragma GCC unroll 8
      for (Index i = 0; i < Lanes; ++i) sums[j][i] = Lane::load(out.column(j) + row + i * kWidth);
    }
    const double* column = left.data + row;
    for (Index k = 0; k < left.count; ++k, column += left.stride) {
#pragma GCC unroll 8
      for (Index j = 0; j < Cols; ++j) {
        const Lane weight = Lane::all(weights[k][j]);
#pragma GCC unroll 8
        for (Index i = 0; i < Lanes; ++i) {
          sums[j][i] = multiply_add(weight, Lane::load(column + i * kWidth), sums[j][i]);
        }
      }
    }
#pragma GCC unroll 8
    for (Index j = 0; j < Cols; ++j) {
#pragma GCC unroll 8
      for (Index i = 0; i < Lanes; ++i) sums[j][i].store(out.column(j) + row + i * kWidth);
    }
  }
  if constexpr (Lanes > 1) {
    if (row < out.length) add_short_product<Terms, Cols, Lanes - 1>(left, weights, out, row);
  }
}

}  // namespace physmark::detail
