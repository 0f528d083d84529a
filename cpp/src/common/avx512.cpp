#include "common/avx512.hpp"

#ifdef PHYSMARK_HAS_AVX512_KERNELS

#include <immintrin.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstring>
#include <utility>

namespace physmark::detail::avx512 {
namespace {

constexpr Index kWideLane = 8;  // doubles

// Twenty-four sums, with their operands, fill the thirty-two registers.
constexpr int kTileLanes = 4;
constexpr int kTileCols = 6;
constexpr int kDotTilePairs = 6;
constexpr int kDotTileCols = 4;

// The columns of a product that are finished together, so that their weights stay in the cache.
constexpr Index kWidePanel = 96;

std::atomic<bool> is_allowed{true};

struct Product {
  ConstColumns left;
  Weights right;
  Columns out;
  bool add;
};

/// One tile of a product, from column `col`. Its last lane may be half outside the matrix.
template <int kLanes, int kCols>
[[gnu::target("avx512f")]] void multiply_tile(const Product& product, Index col) {
  const auto& [left, right, out, add] = product;
  const __mmask8 last = out.length % kWideLane == 0 ? 0xff : 0x0f;
  __m512d sums[kCols][kLanes] = {};  // std::array would drop the vector type's attributes
  const double* column = left.data;
  const double* weights = right.data + col * right.column_step;
  for (Index k = 0; k < left.count; ++k, column += left.stride, weights += right.row_step) {
    __m512d factors[kLanes];
#pragma GCC unroll 8
    for (int i = 0; i < kLanes; ++i) {
      factors[i] = _mm512_maskz_loadu_pd(i + 1 < kLanes ? 0xff : last, column + i * kWideLane);
    }
#pragma GCC unroll 8
    for (int j = 0; j < kCols; ++j) {
      const __m512d weight = _mm512_set1_pd(weights[j * right.column_step]);
#pragma GCC unroll 8
      for (int i = 0; i < kLanes; ++i) sums[j][i] = _mm512_fmadd_pd(factors[i], weight, sums[j][i]);
    }
  }
  const bool adds = add;
  const Index stride = out.stride;
  double* corner = out.column(col);
#pragma GCC unroll 8
  for (int j = 0; j < kCols; ++j) {
#pragma GCC unroll 8
    for (int i = 0; i < kLanes; ++i) {
      const __mmask8 mask = i + 1 < kLanes ? 0xff : last;
      double* target = corner + j * stride + i * kWideLane;
      if (adds) sums[j][i] = _mm512_add_pd(sums[j][i], _mm512_maskz_loadu_pd(mask, target));
      _mm512_mask_storeu_pd(target, mask, sums[j][i]);
    }
  }
}

/// One tile of a product that is a wide lane high, or with `kHalf`, one and a half. It needs no
/// mask, through which a stored number could not be read back at once.
template <bool kHalf, int kCols>
[[gnu::target("avx512f")]] void multiply_short_tile(const ConstColumns& left, const Weights& right,
                                                    const Columns& out, Index col) {
  __m512d sums[kCols] = {};
  __m256d half_sums[kCols] = {};
  const double* column = left.data;
  const double* weights = right.data + col * right.column_step;
  for (Index k = 0; k < left.count; ++k, column += left.stride, weights += right.row_step) {
#pragma GCC unroll 8
    for (int j = 0; j < kCols; ++j) {
      const __m512d weight = _mm512_set1_pd(weights[j * right.column_step]);
      sums[j] = _mm512_fmadd_pd(_mm512_loadu_pd(column), weight, sums[j]);
      if constexpr (kHalf) {
        __m256d half_weight;  // GCC 12 warns of its own cast
        std::memcpy(&half_weight, &weight, sizeof half_weight);
        half_sums[j] =
            _mm256_fmadd_pd(_mm256_loadu_pd(column + kWideLane), half_weight, half_sums[j]);
      }
    }
  }
  const Index stride = out.stride;
  double* corner = out.column(col);
#pragma GCC unroll 8
  for (int j = 0; j < kCols; ++j) {
    _mm512_storeu_pd(corner + j * stride, sums[j]);
    if constexpr (kHalf) _mm256_storeu_pd(corner + j * stride + kWideLane, half_sums[j]);
  }
}

/// A narrow tile waits on its own sums, so the last two share their columns evenly.
constexpr Index tile_columns(Index left_over) {
  return left_over > kTileCols ? std::min<Index>((left_over + 1) / 2, kTileCols) : left_over;
}

template <bool kHalf>
void multiply_short_strip(const ConstColumns& left, const Weights& right, const Columns& out) {
  static constexpr auto kTiles = []<int... kLess>(std::integer_sequence<int, kLess...>) {
    return std::array{&multiply_short_tile<kHalf, kLess + 1>...};
  }(std::make_integer_sequence<int, kTileCols>());
  for (Index col = 0, cols = 0; col < out.count; col += cols) {
    cols = tile_columns(out.count - col);
    kTiles[static_cast<std::size_t>(cols - 1)](left, right, out, col);
  }
}

/// A strip of `kLanes` lanes, from column `col` on.
template <int kLanes>
void multiply_strip(const Product& product, Index col) {
  static constexpr auto kTiles = []<int... kLess>(std::integer_sequence<int, kLess...>) {
    return std::array{&multiply_tile<kLanes, kLess + 1>...};
  }(std::make_integer_sequence<int, kTileCols>());
  while (col < product.out.count) {
    const Index cols = tile_columns(product.out.count - col);
    kTiles[static_cast<std::size_t>(cols - 1)](product, col);
    col += cols;
  }
}

/// Two sums of four numbers each, added in the order that Lane adds them.
[[gnu::target("avx512f")]] inline __m128d sum_halves(__m512d halves) {
  const __m512d pairs =
      _mm512_add_pd(halves, _mm512_maskz_permutex_pd(0xff, halves, 0b01'00'11'10));
  const __m512d totals = _mm512_add_pd(pairs, _mm512_maskz_permute_pd(0xff, pairs, 0b0101'0101));
  return _mm_set_pd(totals[4], totals[0]);
}

/// The dot products of 2·kPairs columns of `left`, from `row`, with kDotTileCols of `right`, from
/// `col`. Each register holds two of Lane's, for two neighbouring rows.
template <int kPairs>
[[gnu::target("avx512f")]] void dot_tile(const ConstColumns& left, const ConstColumns& right,
                                         Index row, Index col, PaddedMatrix& out, bool add) {
  // Past the last column, that one is read again and its results are dropped.
  std::array<const double*, 2 * std::size_t{kPairs}> lefts{};
  std::array<const double*, kDotTileCols> rights{};
  for (int i = 0; i < 2 * kPairs; ++i) lefts[i] = left.column(std::min(row + i, left.count - 1));
  for (int j = 0; j < kDotTileCols; ++j) {
    rights[j] = right.column(std::min(col + j, right.count - 1));
  }
  __m512d sums[kDotTileCols][kPairs] = {};
  for (Index k = 0, length = left.length; k < length; k += Lane::kWidth) {
    __m512d factors[kDotTileCols];
#pragma GCC unroll 8
    for (int j = 0; j < kDotTileCols; ++j) {
      factors[j] = _mm512_maskz_broadcast_f64x4(0xff, _mm256_loadu_pd(rights[j] + k));
    }
#pragma GCC unroll 8
    for (std::size_t i = 0; i < kPairs; ++i) {
      const __m512d pair =
          _mm512_mask_broadcast_f64x4(_mm512_castpd256_pd512(_mm256_loadu_pd(lefts[2 * i] + k)),
                                      0xf0, _mm256_loadu_pd(lefts[2 * i + 1] + k));
#pragma GCC unroll 8
      for (int j = 0; j < kDotTileCols; ++j) {
        sums[j][i] = _mm512_fmadd_pd(pair, factors[j], sums[j][i]);
      }
    }
  }
  double totals[kDotTileCols][2 * kPairs];
#pragma GCC unroll 8
  for (int j = 0; j < kDotTileCols; ++j) {
#pragma GCC unroll 8
    for (std::size_t i = 0; i < kPairs; ++i)
      _mm_storeu_pd(&totals[j][2 * i], sum_halves(sums[j][i]));
  }
  const Index rows = std::min(Index{2} * kPairs, left.count - row);
  for (Index j = 0; j < std::min<Index>(kDotTileCols, right.count - col); ++j) {
    double* target = out.column(col + j) + row;
    for (Index i = 0; i < rows; ++i) target[i] = add ? totals[j][i] + target[i] : totals[j][i];
  }
}

}  // namespace

bool in_use() noexcept {
  // This also checks that the operating system saves the wide registers.
  return __builtin_cpu_supports("avx512f") && is_allowed.load(std::memory_order_relaxed);
}

void allow(bool allowed) noexcept { is_allowed.store(allowed, std::memory_order_relaxed); }

void multiply(const ConstColumns& left, const Weights& right, const Columns& out, Known known,
              bool add) noexcept {
  static constexpr std::array kStrips{&multiply_strip<2>, &multiply_strip<3>, &multiply_strip<4>};
  const Index lanes = (out.length + kWideLane - 1) / kWideLane;
  const Index strips = (lanes + kTileLanes - 1) / kTileLanes;
  for (Index first = 0; first < out.count; first += kWidePanel) {
    const Index last = std::min(first + kWidePanel, out.count);
    for (Index strip = 0; strip < strips; ++strip) {
      const Index first_lane = strip * lanes / strips;
      const Index height = (strip + 1) * lanes / strips - first_lane;
      const Index row = first_lane * kWideLane;
      const Index end = std::min(row + height * kWideLane, out.length);
      const Index skipped = known == Known::upper_left ? row : 0;
      const Index terms = known == Known::lower_left ? std::min(end, left.count) : left.count;
      const Index cols = known == Known::symmetric_result ? std::min(end, last) : last;
      kStrips[static_cast<std::size_t>(height - 2)](
          {left.slice(skipped, terms - skipped).rows(row, end - row), right.from_row(skipped),
           out.slice(0, cols).rows(row, end - row), add},
          first);
    }
  }
}

void multiply_short(const ConstColumns& left, const Weights& right, const Columns& out) noexcept {
  if (out.length == kWideLane) return multiply_short_strip<false>(left, right, out);
  multiply_short_strip<true>(left, right, out);
}

void dot_band(const ConstColumns& left, const ConstColumns& right, Index band, PaddedMatrix& out,
              bool add) noexcept {
  static constexpr std::array kTiles{&dot_tile<2>, &dot_tile<4>, &dot_tile<kDotTilePairs>};
  for (Index col = 0; col < right.count; col += kDotTileCols) {
    const Index end = std::min(col + kDotTileCols + band, left.count);
    for (Index row = col; row < end; row += Index{2} * kDotTilePairs) {
      const auto quartets = static_cast<std::size_t>((end - row + 3) / 4);
      kTiles[std::min(quartets, kTiles.size()) - 1](left, right, row, col, out, add);
    }
  }
}

}  // namespace physmark::detail::avx512

#else

namespace physmark::detail::avx512 {

bool in_use() noexcept { return false; }
void allow(bool /*allowed*/) noexcept {}

}  // namespace physmark::detail::avx512

#endif
