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

constexpr Index kLargestUnrolled = 12;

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
  const Index size = kSize > 0 ? kSize : factor_.rows();
  const Index stride = padded(size);
  double* remainder = remainder_.column(0);
  double* factor = factor_.column(0);
  for (Index i = 0; i < size * stride; i += Lane::kWidth) Lane().store(factor + i);
  for (Index k = 0; k < size; ++k) {
    diagonal_[k] = remainder[k * stride + k];
    factor[k * stride + k] = 1.0;
  }

  double least_share = 1.0;
  repeat<kSize>(size, [&](auto k) {
    constexpr Index kLength = padded(kSize);
    const Index length = kSize > 0 ? kLength : stride;
    const double* pivot_column = remainder + k * length;
    double* factor_column = factor + k * length;
    const double pivot = pivot_column[k];
    if (!(pivot > kDependentShare * diagonal_[k] && pivot > std::numeric_limits<double>::min())) {
      std::fill_n(factor_column, length, 0.0);
      least_share = 0.0;
      return;
    }
    const double minus_inverse = -1.0 / pivot;
    const Index end = padded(k + 1);
    for (Index j = k + 1; j < (kSize > 0 ? kSize : size); ++j) {
      const Lane weight = Lane::all(pivot_column[j] * minus_inverse);
      add_scaled(pivot_column, weight, remainder + j * length, j / Lane::kWidth * Lane::kWidth,
                 length);
      add_scaled(factor_column, weight, factor + j * length, 0, end);
    }
    const Lane scale = Lane::all(std::sqrt(-minus_inverse));
    for (Index i = 0; i < end; i += Lane::kWidth) {
      (Lane::load(factor_column + i) * scale).store(factor_column + i);
    }
    least_share = std::min(least_share, pivot / diagonal_[k]);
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
  double total = 0.0;
  for (Index j = 0; j < factor_.cols(); ++j) {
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
