#pragma once

#include <optional>

#include "common/dense.hpp"
#include "detector/sparse_matrix.hpp"

namespace physmark::detail {

/// x_{k+1} = A x_k + B u_k + d_k and y_k = C x_k, starting from x = 0.
///
/// Allocates in the constructor only. With dense matrices a step costs n·(m + p) multiply-adds, and
/// 3n more if A is tridiagonal, as it is in modal coordinates; otherwise n² more. With sparse ones
/// it costs one for each entry.
class LinearSystem {
 public:
  /// A state that runs away is held here, where the squares of readings still fit in a double.
  static constexpr double kLargestState = 1e100;

  LinearSystem(const Matrix& A, const Matrix& B, const Matrix& C);
  LinearSystem(const SparseMatrix& A, const SparseMatrix& B, const SparseMatrix& C);

  Index n_states() const { return next_.size(); }
  Index n_inputs() const { return sparse_ ? sparse_->input_gain.cols() : input_gain_.cols(); }
  Index n_outputs() const { return sparse_ ? sparse_->output_gain.rows() : output_gain_.cols(); }
  bool sparse() const { return sparse_.has_value(); }

  auto state() { return padded_state_.segment(1, n_states()); }
  auto state() const { return padded_state_.segment(1, n_states()); }

  void read(VectorRef y) const noexcept;
  void advance(ConstVectorRef u) noexcept;
  void advance(ConstVectorRef u, ConstVectorRef disturbance) noexcept;
  /// The disturbance is `gain` times `sources`.
  void advance(ConstVectorRef u, const SparseMatrix& gain, ConstVectorRef sources) noexcept;

 private:
  struct SparseMatrices {
    SparseMatrix transition, input_gain, output_gain;
  };

  void add_dynamics_and_store(ConstVectorRef u) noexcept;
  void add_dense_transition_and_store() noexcept;

  std::optional<SparseMatrices> sparse_;  // in place of the dense ones
  Matrix transition_;                     // empty if the three diagonals hold all of A
  Vector below_, diagonal_, above_;
  Matrix input_gain_;
  Matrix output_gain_;   // Cᵀ, so that each reading is a contiguous dot product
  Vector padded_state_;  // a zero at each end gives the first and last state two neighbours
  Vector next_;
};

}  // namespace physmark::detail
