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

Matrix Spectrum::range() const {
  constexpr double kRounding = 1e-12;
  Index first = values.size() - 1;
  while (first > 0 && values[first - 1] > kRounding * values[values.size() - 1]) --first;
  return axes.rightCols(values.size() - first);
}

}  // namespace physmark::detail
