#pragma once

#include <Eigen/Eigenvalues>

#include "common/dense.hpp"
#include "learner/poles.hpp"

namespace physmark::detail {

/// The eigenvalues of a real square matrix. Allocates in the constructor only.
class EigenvalueSolver {
 public:
  explicit EigenvalueSolver(Index size);

  /// Overwrites `matrix`. Returns false if it is not finite, or the iteration does not converge.
  bool solve(Matrix& matrix, Poles& out) noexcept;

 private:
  Eigen::RealSchur<Matrix> schur_;
};

}  // namespace physmark::detail
