#include "learner/check/symmetric.hpp"

#include <Eigen/Eigenvalues>

#include "common/products.hpp"

namespace physmark::detail {
namespace {

Matrix product_with(const Matrix& left, const Weights& right, Index cols) {
  PaddedMatrix out(left.rows(), cols);
  multiply(PaddedMatrix(left).in(), right, out.out());
  return out.matrix();
}

}  // namespace

Matrix times(const Matrix& left, const Matrix& right) {
  return product_with(left, {right.data(), 1, right.rows()}, right.cols());
}

Matrix outer(const Matrix& left, const Matrix& right) {
  return product_with(left, {right.data(), right.rows(), 1}, right.rows());
}

Spectrum::Spectrum(const Matrix& symmetric) {
  const Eigen::SelfAdjointEigenSolver<Matrix> solver(symmetric);
  values = solver.eigenvalues();
  axes = solver.eigenvectors();
}

}  // namespace physmark::detail
