#include "common/avx512.hpp"

#include <array>

#include "check.hpp"
#include "common/products.hpp"
#include "random_matrices.hpp"

namespace physmark::testing {
namespace {

using namespace detail;

/// Whether `work` leaves the same result with AVX-512 and without, in the entries that `keep`
/// picks.
template <class Work, class Keep>
bool same_both_ways(const PaddedMatrix& start, const Work& work, const Keep& keep) {
  std::array results{start, start};
  for (const bool allowed : {false, true}) {
    avx512::allow(allowed);
    work(results[allowed ? 1 : 0]);
  }
  for (Index j = 0; j < start.cols(); ++j) {
    for (Index i = 0; i < start.stride(); ++i) {
      if (keep(i, j) && results[0](i, j) != results[1](i, j)) return false;
    }
  }
  return true;
}

// On a processor without AVX-512, both ways are one.
TEST(products_are_the_same_to_the_last_bit_with_avx512) {
  const auto all = [](Index, Index) { return true; };
  for (const Index size : {5, 10, 26, 32, 35, 50, 101}) {
    const PaddedMatrix square(random_matrix(size, size));
    const PaddedMatrix lower(Matrix(square.matrix().triangularView<Eigen::Lower>()));
    const PaddedMatrix upper(Matrix(square.matrix().triangularView<Eigen::Upper>()));
    for (const Index cols : {1, 2, 7, 11, 500}) {
      const PaddedMatrix right(random_matrix(size, cols));
      const auto same = [&](auto product, const PaddedMatrix& left) {
        return same_both_ways(
            right, [&](PaddedMatrix& out) { product(left.in(), right.weights(), out.out()); }, all);
      };
      CHECK(same(multiply, square) && same(add_product, square));
      CHECK(same(multiply_lower, lower) && same(multiply_upper, upper));
    }
    const auto symmetric = [&](PaddedMatrix& out) {
      multiply_symmetric(square.in(), square.weights().transposed(), out.out());
    };
    CHECK(same_both_ways(square, symmetric, all));

    for (const Index length : {96, 512, 790, 1030}) {
      const PaddedMatrix columns(random_matrix(length, size));
      const Index band = size / 3;
      CHECK(same_both_ways(
          square,
          [&](PaddedMatrix& out) { banded_dot_products(columns.in(), columns.in(), band, out); },
          [&](Index i, Index j) { return i >= size || (j <= i && i <= j + band); }));
    }
  }
}

}  // namespace
}  // namespace physmark::testing
