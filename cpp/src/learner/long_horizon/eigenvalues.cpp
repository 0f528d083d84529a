#include "learner/long_horizon/eigenvalues.hpp"

#include <cmath>

namespace physmark::detail {
namespace {

/// Makes the matrix zero below its subdiagonal, by rotations that keep its eigenvalues. Eigen's own
/// reduction uses reflections, whose products may allocate.
void reduce_to_hessenberg(Matrix& matrix) {
  for (Index col = 0; col + 2 < matrix.cols(); ++col) {
    for (Index row = col + 2; row < matrix.rows(); ++row) {
      Eigen::JacobiRotation<double> rotation;
      rotation.makeGivens(matrix(col + 1, col), matrix(row, col));
      matrix.applyOnTheLeft(col + 1, row, rotation.adjoint());
      matrix.applyOnTheRight(col + 1, row, rotation);
      matrix(row, col) = 0.0;
    }
  }
}

}  // namespace

EigenvalueSolver::EigenvalueSolver(Index size) : schur_(size) {
  const Matrix zero = Matrix::Zero(size, size);
  schur_.computeFromHessenberg(zero, zero, false);  // so that a copy reads nothing uninitialised
}

bool EigenvalueSolver::solve(Matrix& matrix, Poles& out) noexcept {
  if (!matrix.allFinite()) return false;
  reduce_to_hessenberg(matrix);
  if (schur_.computeFromHessenberg(matrix, matrix, false).info() != Eigen::Success) return false;

  // A real eigenvalue is on the diagonal, and a complex pair is a block of two.
  const Matrix& blocks = schur_.matrixT();
  for (Index i = 0; i < out.size(); ++i) {
    if (i + 1 == out.size() || blocks(i + 1, i) == 0.0) {
      out.set(i, blocks(i, i));
      continue;
    }
    const double half_difference = 0.5 * (blocks(i, i) - blocks(i + 1, i + 1));
    const double discriminant =
        half_difference * half_difference + blocks(i, i + 1) * blocks(i + 1, i);
    const std::complex<double> value(blocks(i + 1, i + 1) + half_difference,
                                     std::sqrt(std::abs(discriminant)));
    out.set(i, value);
    out.set(++i, std::conj(value));
  }
  return true;
}

}  // namespace physmark::detail
