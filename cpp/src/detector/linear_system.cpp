#include "detector/linear_system.hpp"

#include <stdexcept>

namespace physmark::detail {

LinearSystem::LinearSystem(const Matrix& A, const Matrix& B, const Matrix& C)
    : input_gain_(B), output_gain_(C.transpose()) {
  const Index n = A.rows();
  if (n == 0 || A.cols() != n || B.rows() != n || C.cols() != n) {
    throw std::invalid_argument("A, B and C must agree on the number of states.");
  }
  padded_state_ = Vector::Zero(n + 2);
  next_ = below_ = above_ = Vector::Zero(n);
  diagonal_ = A.diagonal();
  for (Index column = 0; column < n; ++column) {
    for (Index row = 0; row < n; ++row) {
      if (row == column + 1) {
        below_[row] = A(row, column);
      } else if (row + 1 == column) {
        above_[row] = A(row, column);
      } else if (row != column && A(row, column) != 0) {
        transition_ = A;
        return;
      }
    }
  }
}

LinearSystem::LinearSystem(const SparseMatrix& A, const SparseMatrix& B, const SparseMatrix& C)
    : sparse_(SparseMatrices{A, B, C}) {
  const Index n = A.rows();
  if (n == 0 || A.cols() != n || B.rows() != n || C.cols() != n) {
    throw std::invalid_argument("A, B and C must agree on the number of states.");
  }
  padded_state_ = Vector::Zero(n + 2);
  next_ = Vector::Zero(n);
}

void LinearSystem::read(VectorRef y) const noexcept {
  if (sparse_) {
    y.setZero();
    sparse_->output_gain.add_product(state(), y);
    return;
  }
  for (Index output = 0; output < n_outputs(); ++output) {
    y[output] = output_gain_.col(output).dot(state());
  }
}

void LinearSystem::advance(ConstVectorRef u) noexcept {
  if (input_gain_.cols() == 1) {  // a general product would spend longer on setting up
    next_ = input_gain_.col(0) * u[0];
    add_dense_transition_and_store();
    return;
  }
  next_.setZero();
  add_dynamics_and_store(u);
}

void LinearSystem::advance(ConstVectorRef u, ConstVectorRef disturbance) noexcept {
  next_ = disturbance;
  add_dynamics_and_store(u);
}

void LinearSystem::advance(ConstVectorRef u, const SparseMatrix& gain,
                           ConstVectorRef sources) noexcept {
  next_.setZero();
  gain.add_product(sources, next_);
  add_dynamics_and_store(u);
}

void LinearSystem::add_dynamics_and_store(ConstVectorRef u) noexcept {
  if (sparse_) {
    sparse_->input_gain.add_product(u, next_);
    sparse_->transition.add_product(state(), next_);
    state() = without_subnormals(next_).cwiseMin(kLargestState).cwiseMax(-kLargestState);
    return;
  }
  next_.noalias() += input_gain_ * u;
  add_dense_transition_and_store();
}

void LinearSystem::add_dense_transition_and_store() noexcept {
  const Index n = n_states();
  if (transition_.size() == 0) {
    next_ += below_.cwiseProduct(padded_state_.head(n)) + diagonal_.cwiseProduct(state()) +
             above_.cwiseProduct(padded_state_.tail(n));
  } else {
    next_.noalias() += transition_ * state();
  }
  state() = next_.cwiseMin(kLargestState).cwiseMax(-kLargestState);
}

}  // namespace physmark::detail
