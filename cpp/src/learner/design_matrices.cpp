#include "learner/design_matrices.hpp"

#include <Eigen/Cholesky>

#include "common/products.hpp"

namespace physmark::detail {
namespace {

/// out = Σ S_kᵀS_k, for `order` matrices that are laid out as the R_i are.
void sum_squares(const PaddedMatrix& terms, Index order, PaddedMatrix& out) {
  const ConstColumns stacked = terms.in().joined(order, out.cols());
  symmetric_dot_products(stacked, stacked, out);
}

}  // namespace

DesignMatrices::DesignMatrices(const Matrix& cost, Index n_outputs, Index order)
    : output_cost_root_(Matrix(Matrix(cost.topLeftCorner(n_outputs, n_outputs)).llt().matrixU())),
      cross_cost_(cost.bottomLeftCorner(cost.rows() - n_outputs, n_outputs)),
      input_cost_(cost.bottomRightCorner(cross_cost_.rows(), cross_cost_.rows())),
      has_unit_output_cost_(output_cost_root_.matrix().isIdentity(0.0)),
      has_cross_terms_(cross_cost_.absolute_sum() > 0.0),
      precision_root_(n_outputs, n_outputs),
      expanded_(n_outputs, order * input_cost_.cols()),
      weighted_(expanded_),
      first_markov_(n_outputs, input_cost_.cols()),
      cross_term_(input_cost_.cols(), input_cost_.cols()),
      detection_(cross_term_),
      cost_(input_cost_) {}

void DesignMatrices::update(const ModalModel& model, const Whitener& noise) noexcept {
  const Index order = model.order();
  for (Index j = 0; j < precision_root_.cols(); ++j) {
    for (Index i = j; i < precision_root_.rows(); ++i) precision_root_(i, j) = noise.factor()(j, i);
  }
  for (Index first = 0; first < expanded_.cols(); first += order) {
    multiply(model.coefficients().in().slice(first, order), model.expansion().weights(),
             expanded_.out().slice(first, order));
  }
  multiply_lower(precision_root_.in(), expanded_.weights(), weighted_.out());
  sum_squares(weighted_, order, detection_);
  if (!has_unit_output_cost_) {
    multiply_upper(output_cost_root_.in(), expanded_.weights(), weighted_.out());
  }
  sum_squares(has_unit_output_cost_ ? expanded_ : weighted_, order, cost_);
  cost_.add(input_cost_);
  if (has_cross_terms_) add_cross_terms(model);
}

void DesignMatrices::add_cross_terms(const ModalModel& model) noexcept {
  for (Index input = 0; input < cost_.cols(); ++input) {
    multiply(model.coefficients().in().slice(input * model.order(), model.order()),
             model.first_modes(), first_markov_.out().slice(input, 1));
  }
  multiply(cross_cost_.in(), first_markov_.weights(), cross_term_.out());
  cost_.matrix() += cross_term_.matrix() + cross_term_.matrix().transpose();
}

}  // namespace physmark::detail
