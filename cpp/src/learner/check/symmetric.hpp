#pragma once

#include "common/dense.hpp"

// Linear algebra for `check`, which may allocate. Eigen's templates are slow to compile, so each
// is used in one place.
namespace physmark::detail {

/// left·right.
Matrix times(const Matrix& left, const Matrix& right);

/// left·rightᵀ.
Matrix outer(const Matrix& left, const Matrix& right);

/// A symmetric matrix as axes·diag(values)·axesᵀ.
struct Spectrum {
  explicit Spectrum(const Matrix& symmetric);

  /// The matrix with each eigenvalue replaced by function(eigenvalue).
  template <class Function>
  [[nodiscard]] Matrix mapped(const Function& function) const {
    Matrix scaled = axes;
    for (Index i = 0; i < values.size(); ++i) scaled.col(i) *= function(values[i]);
    return outer(scaled, axes);
  }

  /// The axes whose eigenvalues are more than rounding error: at least one.
  [[nodiscard]] Matrix range() const;

  Vector values;  // in rising order
  Matrix axes;
};

}  // namespace physmark::detail
