#pragma once

#include "common/dense.hpp"

namespace physmark::detail {

/// x_{k+1} = A x_k + B u_k + d_k and y_k = C x_k, starting from x = 0.
/// Allocates in the constructor only. A step costs n·(m + p) multiply-adds, and 3n more if A is
/// tridiagonal, as it is in modal coordinates; otherwise n² more.
class LinearSystem {
 public:
  /// A state that runs away is held here, where the squares of readings still fit in a double.
  static constexpr double kLargestState = 1e100;

  LinearSystem(const Matrix& A, const Matrix& B, const Matrix& C);

  Index n_states() const { return input_gain_.rows(); }
  Index n_inputs() const { return input_gain_.cols(); }
  Index n_outputs() const { return output_gain_.cols(); }

  auto state() { return padded_state_.segment(1, n_states()); }
  auto state() const { return padded_state_.segment(1, n_states()); }

  void read(VectorRef y) const noexcept;
  void advance(ConstVectorRef u) noexcept;
  void advance(ConstVectorRef u, ConstVectorRef disturbance) noexcept;

 private:
  void add_dynamics_and_store(ConstVectorRef u) noexcept;

  Matrix transition_;  // empty if the three diagonals hold all of A
  Vector below_, diagonal_, above_;
  Matrix input_gain_;
  Matrix output_gain_;   // Cᵀ, so that each reading is a contiguous dot product
  Vector padded_state_;  // a zero at each end gives the first and last state two neighbours
  Vector next_;
};

}  // namespace physmark::detail
