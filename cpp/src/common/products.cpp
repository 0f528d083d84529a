#include "common/products.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "common/avx512.hpp"
#include "common/strips.hpp"

namespace physmark::detail {
namespace {

constexpr Index kWidth = Lane::kWidth;

constexpr int widest_tile(int lanes) { return std::min(kTileSums / lanes, 6); }

// The columns of a product that are finished together, so that their weights stay in the cache.
constexpr Index kPanelColumns = 96;

// Longer dot products are summed in pieces, so that a piece of every column stays in the cache.
constexpr Index kLongestWholeDot = 512;
constexpr Index kDotPiece = 256;
constexpr int kDotRows = 4;
constexpr int kDotCols = kTileSums / kDotRows;

#ifdef PHYSMARK_HAS_AVX512_KERNELS
/// Whether a product gains from AVX-512, given the length of its lanes' side and the multiply-adds
/// for each entry along it. Short columns gain little, and only in a large product.
bool takes_avx512(Index length, Index work) {
  constexpr Index kLongColumn = 28;
  constexpr Index kLeastWork = 16;
  constexpr Index kLeastShortColumnWork = 4096;
  return length > 2 * kWidth &&
         work >= (length >= kLongColumn ? kLeastWork : kLeastShortColumnWork) && avx512::in_use();
}
#endif

/// One tile of a product, `kLanes` lanes by `kCols` columns, summed in registers.
/// With `kAdd`, here and below, the result is added to `out`.
template <bool kAdd, int kLanes, int kCols>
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
    for (int i = 0; i < kLanes; ++i) {
      double* target = corner + j * stride + i * kWidth;
      (kAdd ? sums[j][i] + Lane::load(target) : sums[j][i]).store(target);
    }
  }
}

/// A strip of rows from column `col` on: tiles of `kCols` columns, then one narrower tile.
template <bool kAdd, int kLanes, int kCols = widest_tile(kLanes)>
EIGEN_DONT_INLINE void multiply_strip(const ConstColumns& left, const Weights& right,
                                      const Columns& out, Index row, Index col = 0) {
  for (; col + kCols <= out.count; col += kCols) {
    // Three lanes by two columns wait on their own sums, so six columns are cut in half.
    if (kLanes == kTallestStrip && kCols == 4 && out.count - col == 6) break;
    multiply_tile<kAdd, kLanes, kCols>(left, right, out, row, col);
  }
  if constexpr (kCols > 1) {
    if (col < out.count) multiply_strip<kAdd, kLanes, kCols - 1>(left, right, out, row, col);
  }
}

/// A product that is one strip high. It is often one tile too, which is called with no loop.
template <int kLanes>
void multiply_one_strip(const ConstColumns& left, const Weights& right, const Columns& out) {
  static constexpr auto kTiles = []<int... kLess>(std::integer_sequence<int, kLess...>) {
    return std::array{&multiply_tile<false, kLanes, kLess + 1>...};
  }(std::make_integer_sequence<int, widest_tile(kLanes)>());
  const auto place = static_cast<std::size_t>(out.count - 1);
  if (place < kTiles.size()) return kTiles[place](left, right, out, 0, 0);
  multiply_strip<false, kLanes>(left, right, out, 0);
}

/// out += `kCols` columns of `left`, from column `first`, each times its weight.
template <int kCols>
[[gnu::always_inline]] inline void add_columns(const ConstColumns& left, const Weights& right,
                                               Index first, double* out) {
  std::array<const double*, kCols> columns;
  std::array<double, kCols> weights;
#pragma GCC unroll 8
  for (int j = 0; j < kCols; ++j) {
    columns[j] = left.column(first + j);
    weights[j] = right.data[(first + j) * right.row_step];
  }
  for (Index i = 0, length = left.length; i < length; i += kWidth) {
    Lane sum = Lane::load(out + i);
#pragma GCC unroll 8
    for (int j = 0; j < kCols; ++j) {
      sum = multiply_add(Lane::load(columns[j] + i), Lane::all(weights[j]), sum);
    }
    sum.store(out + i);
  }
}

template <Known kKnown, bool kAdd = false>
EIGEN_DONT_INLINE void multiply_panels(const ConstColumns& left, const Weights& right,
                                       const Columns& out) {
#ifdef PHYSMARK_HAS_AVX512_KERNELS
  if (takes_avx512(out.length, left.count * out.count)) {
    return avx512::multiply(left, right, out, kKnown, kAdd);
  }
#endif
  for (Index first = 0; first < out.count; first += kPanelColumns) {
    const Index last = std::min(first + kPanelColumns, out.count);
    for_each_strip(out.length, [&](auto lanes, Index row) {
      const Index end = row + lanes * kWidth;
      const Index skipped = kKnown == Known::upper_left ? row : 0;
      const Index terms = kKnown == Known::lower_left ? std::min(end, left.count) : left.count;
      const Index cols = kKnown == Known::symmetric_result ? std::min(end, last) : last;
      multiply_strip<kAdd, decltype(lanes)::value>(left.slice(skipped, terms - skipped),
                                                   right.from_row(skipped), out.slice(0, cols), row,
                                                   first);
    });
  }
}

void mirror_lower_triangle(Columns square) {
  for (Index j = 1; j < square.count; ++j) {
    double* column = square.data + j * square.stride;
    for (Index i = 0; i < j; ++i) column[i] = square.data[i * square.stride + j];
  }
}

/// The dot products of `kRows` columns of `left`, from `row`, with `kCols` of `right`, from `col`.
template <bool kAdd, int kRows, int kCols>
void dot_tile(const ConstColumns& left, const ConstColumns& right, Index row, Index col,
              PaddedMatrix& out) {
  std::array<std::array<Lane, kRows>, kCols> sums;
  const double* lefts = left.data + row * left.stride;
  const double* rights = right.data + col * right.stride;
  for (Index k = 0; k < left.length; k += kWidth) {
    std::array<Lane, kCols> factors;
#pragma GCC unroll 8
    for (int j = 0; j < kCols; ++j) factors[j] = Lane::load(rights + j * right.stride + k);
#pragma GCC unroll 8
    for (int i = 0; i < kRows; ++i) {
      const Lane factor = Lane::load(lefts + i * left.stride + k);
#pragma GCC unroll 8
      for (int j = 0; j < kCols; ++j) sums[j][i] = multiply_add(factor, factors[j], sums[j][i]);
    }
  }
  const Index stride = out.stride();
  double* corner = out.column(col) + row;
#pragma GCC unroll 8
  for (int j = 0; j < kCols; ++j) {
    double* target = corner + j * stride;
    if constexpr (kRows % kWidth == 0) {
#pragma GCC unroll 8
      for (int i = 0; i < kRows; i += kWidth) {
        const Lane totals = Lane::sums(&sums[j][i]);
        (kAdd ? totals + Lane::load(target + i) : totals).store(target + i);
      }
    } else {
#pragma GCC unroll 8
      for (int i = 0; i < kRows; ++i) {
        target[i] = kAdd ? sums[j][i].sum() + target[i] : sums[j][i].sum();
      }
    }
  }
}

/// Rows `row` up to `end` of `kCols` columns: tiles of `kRows` rows, then one shorter tile.
template <bool kAdd, int kCols, int kRows = kDotRows>
void dot_strip(const ConstColumns& left, const ConstColumns& right, Index row, Index end, Index col,
               PaddedMatrix& out) {
  for (; row + kRows <= end; row += kRows) {
    // One or two rows wait on their own sums, so six or nine are cut into threes.
    if (kRows == kDotRows && (end - row == 6 || end - row == 9)) break;
    dot_tile<kAdd, kRows, kCols>(left, right, row, col, out);
  }
  if constexpr (kRows > 1) {
    if (row < end) dot_strip<kAdd, kCols, kRows - 1>(left, right, row, end, col, out);
  }
}

template <bool kAdd>
void dot_band(const ConstColumns& left, const ConstColumns& right, Index band, PaddedMatrix& out) {
#ifdef PHYSMARK_HAS_AVX512_KERNELS
  constexpr Index kLeastWideDot = 96;  // a shorter one spends its time on adding up the lanes
  if (left.length >= kLeastWideDot && takes_avx512(left.length, right.count)) {
    return avx512::dot_band(left, right, band, out, kAdd);
  }
#endif
  Index col = 0;
  for (; col + kDotCols <= right.count; col += kDotCols) {
    const Index end = std::min(col + kDotCols + band, left.count);
    dot_strip<kAdd, kDotCols>(left, right, col, end, col, out);
  }
  if (right.count - col == 2) dot_tile<kAdd, 2, 2>(left, right, col, col, out);
  if (right.count - col == 1) dot_tile<kAdd, 1, 1>(left, right, col, col, out);
}

}  // namespace

void multiply(const ConstColumns& left, const Weights& right, const Columns& out) noexcept {
  if (out.length == kWidth) return multiply_one_strip<1>(left, right, out);
#ifdef PHYSMARK_HAS_AVX512_KERNELS
  if (out.length <= 3 * kWidth && out.count > 1 && avx512::in_use()) {
    return avx512::multiply_short(left, right, out);
  }
#endif
  if (out.length == 2 * kWidth) return multiply_one_strip<2>(left, right, out);
  if (out.length == 3 * kWidth) return multiply_one_strip<3>(left, right, out);
  if (out.count != 1) return multiply_panels<Known::nothing>(left, right, out);
  std::fill_n(out.data, out.length, 0.0);
  add_to_column(left.rows(0, out.length), right, out.data);
}

void add_to_column(const ConstColumns& left, const Weights& right, double* out) noexcept {
  Index k = 0;
  for (; k + 8 <= left.count; k += 8) add_columns<8>(left, right, k, out);
  for (; k + 3 <= left.count; k += 3) add_columns<3>(left, right, k, out);
  for (; k < left.count; ++k) add_columns<1>(left, right, k, out);
}

void add_product(const ConstColumns& left, const Weights& right, const Columns& out) noexcept {
  multiply_panels<Known::nothing, true>(left, right, out);
}

void multiply_lower(const ConstColumns& left, const Weights& right, const Columns& out) noexcept {
  if (out.length <= kTallestStrip * kWidth) return multiply(left, right, out);
  multiply_panels<Known::lower_left>(left, right, out);
}

void multiply_upper(const ConstColumns& left, const Weights& right, const Columns& out) noexcept {
  if (out.length <= kTallestStrip * kWidth) return multiply(left, right, out);
  multiply_panels<Known::upper_left>(left, right, out);
}

void multiply_symmetric(const ConstColumns& left, const Weights& right,
                        const Columns& out) noexcept {
  if (out.length <= 2 * kWidth * kTallestStrip) return multiply(left, right, out);
  multiply_panels<Known::symmetric_result>(left, right, out);
  mirror_lower_triangle(out);
}

void banded_dot_products(const ConstColumns& left, const ConstColumns& right, Index band,
                         PaddedMatrix& out) noexcept {
  if (left.length <= kLongestWholeDot) return dot_band<false>(left, right, band, out);
  dot_band<false>(left.rows(0, kDotPiece), right.rows(0, kDotPiece), band, out);
  for (Index first = kDotPiece; first < left.length; first += kDotPiece) {
    const Index taken = std::min(kDotPiece, left.length - first);
    dot_band<true>(left.rows(first, taken), right.rows(first, taken), band, out);
  }
}

void symmetric_dot_products(const ConstColumns& left, const ConstColumns& right,
                            PaddedMatrix& out) noexcept {
  banded_dot_products(left, right, left.count, out);
  mirror_lower_triangle(out.out());
}

}  // namespace physmark::detail
