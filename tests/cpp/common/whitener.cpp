#include "common/whitener.hpp"

#include <Eigen/Cholesky>
#include <cmath>

#include "check.hpp"
#include "random_matrices.hpp"

namespace physmark::testing {
namespace {

using namespace detail;

constexpr Index kLargestSize = 20;  // beyond those that are unrolled

TEST(the_factor_is_the_inverse_of_eigens_cholesky_factor) {
  for (Index size = 1; size <= kLargestSize; ++size) {
    Whitener whitener(size);
    for (int use = 0; use < 2; ++use) {
      const Matrix root = random_matrix(size, 3 * size);
      const Matrix matrix = product(root, root.transpose());
      whitener.input().matrix() = matrix;
      CHECK(whitener.factorize() > 0.0);
      CHECK(equal_to_rounding(product(matrix.llt().matrixU(), whitener.factor().matrix()),
                              Matrix::Identity(size, size)));
      const PaddedMatrix x(random_matrix(size, 1));
      const double expected =
          product(x.matrix().transpose(), whitener.factor().matrix()).squaredNorm();
      CHECK(std::abs(whitener.squared_norm(x.column(0)) - expected) <= 1e-13 * expected);
    }
  }
}

TEST(a_dependent_column_is_dropped_and_the_rest_are_whitened) {
  for (Index size = 3; size <= kLargestSize; ++size) {
    Matrix root = random_matrix(size, 3 * size);
    root.row(1) = 2.0 * root.row(0);
    const Matrix matrix = product(root, root.transpose());
    Whitener whitener(size);
    whitener.input().matrix() = matrix;
    CHECK(whitener.factorize() == 0.0);
    const Matrix factor = whitener.factor().matrix();
    Matrix expected = Matrix::Identity(size, size);
    expected(1, 1) = 0.0;
    CHECK(equal_to_rounding(product(factor.transpose(), product(matrix, factor)), expected));
  }
}

}  // namespace
}  // namespace physmark::testing
