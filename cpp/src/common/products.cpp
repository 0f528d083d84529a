#include "common/products.hpp"

#include <algorithm>
#include <array>

namespace physmark::detail {
namespace {

constexpr Index kWidth = Lane::kWidth;

// Twelve sums, with their operands, fill the sixteen vector registers.
constexpr int kTileSums = 12;
constexpr int kTallestTile = 3;
constexpr int kWidestTile = 6;

/// One tile of a product, `kLanes` lanes by `kCols` columns, summed in registers.
template <int kLanes, int kCols>
void multiply_tile(const ConstColumns& left, const Weights& right, const Columns& out, Index row,
                   Index col) {
  std::array<std::array<Lane, kLanes>, kCols> sums;
  const double* column = left.data + row;
  const double* weights = right.data + col * right.column_step;
  for (Index k = 0; k < left.count; ++k, column += left.stride, weights += right.row_step) {
#pragma GCC unroll 8
    for (int j = 0; j < kCols; ++j) {
      const Lane weight = Lane::all(weights[j * right.column_step]);
#pragma GCC unroll 8
      for (int i = 0; i < kLanes; ++i) {
        sums[j][i] = multiply_add(Lane::load(column + i * kWidth), weight, sums[j][i]);
      }
    }
  }
  const Index stride = out.stride;
  double* corner = out.data + col * stride + row;
#pragma GCC unroll 8
  for (int j = 0; j < kCols; ++j) {
#pragma GCC unroll 8
    for (int i = 0; i < kLanes; ++i) sums[j][i].store(corner + j * stride + i * kWidth);
  }
}

/// A strip of rows from column `col` on: tiles of `kCols` columns, then one narrower tile.
template <int kLanes, int kCols = std::min(kTileSums / kLanes, kWidestTile)>
void multiply_strip(const ConstColumns& left, const Weights& right, const Columns& out, Index row,
                    Index col = 0) {
  for (; col + kCols <= out.count; col += kCols) {
    multiply_tile<kLanes, kCols>(left, right, out, row, col);
  }
  if constexpr (kCols > 1) {
    if (col < out.count) multiply_strip<kLanes, kCols - 1>(left, right, out, row, col);
  }
}

template <int kLanes>
void add_short_outer_product(const double* column, const double* row, Columns out) {
  std::array<Lane, kLanes> factors;
  for (int i = 0; i < kLanes; ++i) factors[i] = Lane::load(column + i * kWidth);
  double* target = out.data;
  for (Index j = 0; j < out.count; ++j, target += out.stride) {
    const Lane weight = Lane::all(row[j]);
    for (int i = 0; i < kLanes; ++i) {
      multiply_add(factors[i], weight, Lane::load(target + i * kWidth)).store(target + i * kWidth);
    }
  }
}

/// The dot products of `kRows` columns of `left`, from `row`, with `kCols` of `right`, from `col`.
template <int kRows, int kCols>
void dot_tile(const ConstColumns& left, const ConstColumns& right, Index row, Index col,
              PaddedMatrix& out) {
  std::array<std::array<Lane, kRows>, kCols> sums;
  const double* lefts = left.data + row * left.stride;
  const double* rights = right.data + col * right.stride;
  for (Index k = 0; k < left.length; k += kWidth) {
#pragma GCC unroll 8
    for (int i = 0; i < kRows; ++i) {
      const Lane factor = Lane::load(lefts + i * left.stride + k);
#pragma GCC unroll 8
      for (int j = 0; j < kCols; ++j) {
        sums[j][i] = multiply_add(factor, Lane::load(rights + j * right.stride + k), sums[j][i]);
      }
    }
  }
#pragma GCC unroll 8
  for (int j = 0; j < kCols; ++j) {
#pragma GCC unroll 8
    for (int i = 0; i < kRows; ++i) out(row + i, col + j) = sums[j][i].sum();
  }
}

/// Rows `row` up to `end` of `kCols` columns: tiles of `kRows` rows, then one shorter tile.
template <int kCols, int kRows = kTileSums / kTallestTile>
void dot_strip(const ConstColumns& left, const ConstColumns& right, Index row, Index end, Index col,
               PaddedMatrix& out) {
  for (; row + kRows <= end; row += kRows) dot_tile<kRows, kCols>(left, right, row, col, out);
  if constexpr (kRows > 1) {
    if (row < end) dot_strip<kCols, kRows - 1>(left, right, row, end, col, out);
  }
}

}  // namespace

void multiply(const ConstColumns& left, const Weights& right, const Columns& out) noexcept {
  Index row = 0;
  for (; row + kTallestTile * kWidth <= out.length; row += kTallestTile * kWidth) {
    multiply_strip<kTallestTile>(left, right, out, row);
  }
  if (out.length - row == 2 * kWidth) multiply_strip<2>(left, right, out, row);
  if (out.length - row == kWidth) multiply_strip<1>(left, right, out, row);
}

void add_outer_product(const double* column, const double* row, const Columns& out) noexcept {
  // A short column stays in registers.
  switch (out.length / kWidth) {
    case 1:
      return add_short_outer_product<1>(column, row, out);
    case 2:
      return add_short_outer_product<2>(column, row, out);
    case 3:
      return add_short_outer_product<3>(column, row, out);
    default:
      for (Index j = 0, length = out.length; j < out.count; ++j) {
        const Lane weight = Lane::all(row[j]);
        double* target = out.data + j * out.stride;
        for (Index i = 0; i < length; i += kWidth) {
          multiply_add(Lane::load(column + i), weight, Lane::load(target + i)).store(target + i);
        }
      }
  }
}

void banded_dot_products(const ConstColumns& left, const ConstColumns& right, Index band,
                         PaddedMatrix& out) noexcept {
  Index col = 0;
  for (; col + 2 <= right.count; col += 2) {
    dot_strip<2>(left, right, col, std::min(col + 2 + band, left.count), col, out);
  }
  if (col < right.count) dot_tile<1, 1>(left, right, col, col, out);
}

void symmetric_dot_products(const ConstColumns& left, const ConstColumns& right,
                            PaddedMatrix& out) noexcept {
  banded_dot_products(left, right, left.count, out);
  for (Index j = 0; j < left.count; ++j) {
    for (Index i = j + 1; i < left.count; ++i) out(j, i) = out(i, j);
  }
}

}  // namespace physmark::detail
