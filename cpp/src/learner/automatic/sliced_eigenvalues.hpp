#pragma once

#include <complex>

#include "common/dense.hpp"
#include "common/slices.hpp"

namespace physmark::detail {

/// The eigenvalues of a small matrix, by the shifted QR iteration, a rotation at a time. Eigen's
/// solver cannot pause, and would take as long as fifty steps of a small plant.
class SlicedEigenvalues {
 public:
  explicit SlicedEigenvalues(Index largest_size)
      : matrix_(Eigen::MatrixXcd::Zero(largest_size, largest_size)), last_(largest_size - 1) {}

  /// The caller writes the matrix here before `solve`, which leaves the eigenvalues on its
  /// diagonal.
  std::complex<double>& operator()(Index row, Index col) { return matrix_(row, col); }

  void solve(Slices& slices, Index size) noexcept;
  [[nodiscard]] bool converged() const { return last_ <= 0; }

 private:
  void rotate(Index upper, Index lower, std::complex<double> kept, std::complex<double> removed,
              Index first_col, Index last_row) noexcept;
  void deflate() noexcept;

  Eigen::MatrixXcd matrix_;
  Index first_ = 0;  // these two are the ends of the block that is being worked on
  Index last_;
  std::complex<double> shift_;
  Index sweeps_ = 0;  // since the last eigenvalue was found
};

}  // namespace physmark::detail
