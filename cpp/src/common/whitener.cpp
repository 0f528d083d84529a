#include "common/whitener.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "common/products.hpp"

namespace physmark::detail {
namespace {

// A pivot below this share of its diagonal entry is rounding error.
constexpr double kDependentShare = 64 * std::numeric_limits<double>::epsilon();

/// target += weight·source on the lanes from `begin` to `end`.
inline void add_scaled(const double* source, Lane weight, double* target, Index begin, Index end) {
  for (Index i = begin; i < end; i += Lane::kWidth) {
    multiply_add(Lane::load(source + i), weight, Lane::load(target + i)).store(target + i);
  }
}

}  // namespace

Whitener::Whitener(Index size)
    : remainder_(size, size), factor_(size, size), diagonal_(Vector::Zero(size)) {}

// With a `kLength` known at compile time whole columns are updated, unrolled and without a
// branch. With 0, only the lanes that change are.
template <Index kLength>
double Whitener::eliminate() noexcept {
  const Index size = factor_.rows();
  const Index length = kLength > 0 ? kLength : factor_.stride();
  double* remainder = remainder_.column(0);
  double* factor = factor_.column(0);
  double least_share = 1.0;
  for (Index k = 0; k < size; ++k) {
    const double* pivot_column = remainder + k * length;
    double* factor_column = factor + k * length;
    const double pivot = pivot_column[k];
    if (!(pivot > kDependentShare * diagonal_[k] && pivot > std::numeric_limits<double>::min())) {
      std::fill_n(factor_column, length, 0.0);
      least_share = 0.0;
      continue;
    }
    const double minus_inverse = -1.0 / pivot;
    const Index begin = kLength > 0 ? 0 : k / Lane::kWidth * Lane::kWidth;
    const Index end = kLength > 0 ? kLength : padded(k + 1);
    for (Index j = k + 1; j < size; ++j) {
      const Lane weight = Lane::all(pivot_column[j] * minus_inverse);
      add_scaled(pivot_column, weight, remainder + j * length, begin, length);
      add_scaled(factor_column, weight, factor + j * length, 0, end);
    }
    const Lane scale = Lane::all(std::sqrt(-minus_inverse));
    for (Index i = 0; i < end; i += Lane::kWidth) {
      (Lane::load(factor_column + i) * scale).store(factor_column + i);
    }
    least_share = std::min(least_share, pivot / diagonal_[k]);
  }
  if (least_share == 0.0) remainder_.set_zero();  // a NaN may have reached the padding
  return least_share;
}

double Whitener::factorize() noexcept {
  factor_.set_zero();
  for (Index k = 0; k < factor_.rows(); ++k) {
    diagonal_[k] = remainder_(k, k);
    factor_(k, k) = 1.0;
  }
  switch (factor_.stride() / Lane::kWidth) {
    case 1:
      return eliminate<Lane::kWidth>();
    case 2:
      return eliminate<2 * Lane::kWidth>();
    case 3:
      return eliminate<3 * Lane::kWidth>();
    default:
      return eliminate<0>();
  }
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
