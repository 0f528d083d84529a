#include "common/whitener.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <utility>

#include "common/products.hpp"

namespace physmark::detail {
namespace {

// A pivot below this share of its diagonal entry is rounding error.
constexpr double kDependentShare = 64 * std::numeric_limits<double>::epsilon();

// With one number in a lane the code grows fastest, and runs where flash is scarce.
constexpr Index kLargestUnrolled = Lane::kWidth > 1 ? 12 : 3;

// A lane that is loaded from here has its 1 in any place. A lane cannot be read back quickly from a
// number that was stored alone.
constexpr auto kUnitWindow = [] {
  std::array<double, 2 * Lane::kWidth> window{};
  window[Lane::kWidth] = 1.0;
  return window;
}();

/// work(k) for k < count. If `kCount` is not 0 it is the count, and each k is a constant.
template <Index kCount, class Work>
void repeat(Index count, const Work& work) {
  if constexpr (kCount == 0) {
    for (Index k = 0; k < count; ++k) work(k);
  } else {
    [&]<Index... kIndices>(std::integer_sequence<Index, kIndices...>) {
      (work(std::integral_constant<Index, kIndices>()), ...);
    }(std::make_integer_sequence<Index, kCount>());
  }
}

constexpr Index lane_start(Index row) { return row & ~(Lane::kWidth - 1); }

/// target += weight·source on the lanes from `begin` to `end`.
inline void add_scaled(const double* source, Lane weight, double* target, Index begin, Index end) {
  for (Index i = begin; i < end; i += Lane::kWidth) {
    multiply_add(Lane::load(source + i), weight, Lane::load(target + i)).store(target + i);
  }
}

}  // namespace

Whitener::Whitener(Index size)
    : remainder_(size, size), factor_(size, size), diagonal_(Vector::Zero(size)) {}

// With a `kSize` known at compile time the loops unroll, and leave no branch to mispredict.
template <Index kSize>
double Whitener::eliminate() noexcept {
  const auto size = [rows = factor_.rows()] { return kSize > 0 ? kSize : rows; };
  double* remainder = remainder_.column(0);
  double* factor = factor_.column(0);
  double* diagonal = diagonal_.data();
  repeat<kSize>(size(), [=](Index k) {
    double* column = factor + k * padded(size());
    diagonal[k] = remainder[k * padded(size()) + k];
    for (Index i = 0; i < lane_start(k); i += Lane::kWidth) Lane().store(column + i);
    Lane::load(&kUnitWindow[Lane::kWidth - k % Lane::kWidth]).store(column + lane_start(k));
  });

  double least_share = 1.0;
  double next_pivot = remainder[0];  // kept in a register, since every later column waits for it
  repeat<kSize>(size(), [&](auto k) {
    const Index length = padded(size());
    const Index end = padded(k + 1);
    const double* pivot_column = remainder + k * length;
    double* factor_column = factor + k * length;
    const double pivot = next_pivot;
    if (k + 1 < size()) next_pivot = pivot_column[length + k + 1];
    if (!(pivot > kDependentShare * diagonal[k] && pivot > std::numeric_limits<double>::min())) {
      std::fill_n(factor_column, end, 0.0);
      least_share = 0.0;
      return;
    }
    const double minus_inverse = -1.0 / pivot;
    for (Index j = k + 1; j < size(); ++j) {
      const Lane weight = Lane::all(pivot_column[j] * minus_inverse);
      if (j == k + 1) {
        next_pivot =
            multiply_add(Lane::all(pivot_column[j]), weight, Lane::all(next_pivot)).first();
      }
      add_scaled(pivot_column, weight, remainder + j * length, lane_start(j), length);
      add_scaled(factor_column, weight, factor + j * length, 0, end);
    }
    const Lane scale = Lane::all(std::sqrt(-minus_inverse));
    for (Index i = 0; i < end; i += Lane::kWidth) {
      (Lane::load(factor_column + i) * scale).store(factor_column + i);
    }
    least_share = std::min(least_share, pivot / diagonal[k]);
  });
  if (least_share == 0.0) remainder_.set_zero();  // a NaN may have reached the padding
  return least_share;
}

double Whitener::factorize() noexcept {
  static constexpr auto kBySize = []<Index... kSizes>(std::integer_sequence<Index, kSizes...>) {
    return std::array{&Whitener::eliminate<kSizes>...};
  }(std::make_integer_sequence<Index, kLargestUnrolled + 1>());
  const Index size = factor_.rows();
  return (this->*kBySize[size <= kLargestUnrolled ? size : 0])();
}

void Whitener::invert(PaddedMatrix& out) const noexcept {
  multiply(factor_.in(), factor_.weights().transposed(), out.out());
}

double Whitener::squared_norm(const double* x) const noexcept {
  // A lane's worth of columns end in the same lane, and are taken together.
  const Index together = lane_start(factor_.cols());
  Lane squares;
  for (Index first = 0; first < together; first += Lane::kWidth) {
    std::array<Lane, Lane::kWidth> products;
    for (Index i = 0; i <= first; i += Lane::kWidth) {
#pragma GCC unroll 8
      for (Index j = 0; j < Lane::kWidth; ++j) {
        products[j] =
            multiply_add(Lane::load(factor_.column(first + j) + i), Lane::load(x + i), products[j]);
      }
    }
    const Lane whitened = Lane::sums(products.data());
    squares = multiply_add(whitened, whitened, squares);
  }
  double total = squares.sum();
  for (Index j = together; j < factor_.cols(); ++j) {
    Lane products;
    for (Index i = 0; i <= j; i += Lane::kWidth) {
      products = multiply_add(Lane::load(factor_.column(j) + i), Lane::load(x + i), products);
    }
    const double whitened = products.sum();
    total += whitened * whitened;
  }
  return total;
}

}  // namespace physmark::detail
