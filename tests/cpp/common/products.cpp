#include "common/products.hpp"

#include <array>
#include <cmath>

#include "check.hpp"
#include "random_matrices.hpp"

namespace physmark::testing {
namespace {

using namespace detail;

// Every remainder of a tile, and more than one panel.
constexpr std::array<Index, 15> kSizes{1, 2, 3, 4, 5, 6, 7, 9, 10, 13, 17, 22, 27, 50, 101};

TEST(products_of_every_shape_equal_eigens) {
  for (const Index rows : kSizes) {
    for (const Index cols : kSizes) {
      const PaddedMatrix left(random_matrix(rows, 7));
      const PaddedMatrix right(random_matrix(7, cols));
      const Matrix expected = product(left.matrix(), right.matrix());
      PaddedMatrix out(random_matrix(rows, cols));
      multiply(left.in(), right.weights(), out.out());
      CHECK(equal_to_rounding(out.matrix(), expected));
      add_product(left.in(), right.weights(), out.out());
      CHECK(equal_to_rounding(out.matrix(), 2.0 * expected));
    }
  }
}

TEST(dot_products_of_every_length_equal_eigens) {
  for (const Index size : kSizes) {
    const Matrix pair = random_matrix(size, 2);
    CHECK(std::abs(dot(&pair(0, 0), &pair(0, 1), size) - pair.col(0).dot(pair.col(1))) < 1e-12);
  }
}

TEST(a_column_is_the_same_to_the_last_bit_alone_or_among_others) {
  const PaddedMatrix left(random_matrix(101, 22));
  const PaddedMatrix right(random_matrix(22, 5));
  PaddedMatrix together(101, 5);
  PaddedMatrix alone(101, 5);
  multiply(left.in(), right.weights(), together.out());
  for (Index j = 0; j < 5; ++j) {
    multiply(left.in(), Weights::column(right.column(j)), alone.out().slice(j, 1));
  }
  CHECK(alone.matrix() == together.matrix());
}

TEST(triangular_and_symmetric_products_equal_eigens) {
  for (const Index size : kSizes) {
    const PaddedMatrix full(random_matrix(size, size));
    const PaddedMatrix lower(Matrix(full.matrix().triangularView<Eigen::Lower>()));
    const PaddedMatrix upper(Matrix(full.matrix().triangularView<Eigen::Upper>()));
    PaddedMatrix out(size, size);
    multiply_lower(lower.in(), full.weights(), out.out());
    CHECK(equal_to_rounding(out.matrix(), product(lower.matrix(), full.matrix())));
    multiply_upper(upper.in(), full.weights(), out.out());
    CHECK(equal_to_rounding(out.matrix(), product(upper.matrix(), full.matrix())));
    multiply_symmetric(full.in(), full.weights().transposed(), out.out());
    CHECK(equal_to_rounding(out.matrix(), product(full.matrix(), full.matrix().transpose())));
  }
}

TEST(short_and_long_dot_products_equal_eigens) {
  for (const Index length : {3, 512, 790}) {
    for (const Index count : kSizes) {
      const PaddedMatrix columns(random_matrix(length, count));
      const Matrix expected = product(columns.matrix().transpose(), columns.matrix());
      PaddedMatrix out(random_matrix(count, count));
      const Index band = count / 3;
      banded_dot_products(columns.in(), columns.in(), band, out);
      for (Index offset = 0; offset <= band; ++offset) {
        CHECK(equal_to_rounding(out.matrix().diagonal(-offset), expected.diagonal(-offset)));
      }
      symmetric_dot_products(columns.in(), columns.in(), out);
      CHECK(equal_to_rounding(out.matrix(), expected));
    }
  }
}

}  // namespace
}  // namespace physmark::testing
