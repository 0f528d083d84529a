#include "learner/design_matrices.hpp"

#include "common/products.hpp"

namespace physmark::detail {

DesignMatrices::DesignMatrices(const Matrix& cost, Index n_outputs, Index order)
    : output_cost_(cost.topLeftCorner(n_outputs, n_outputs)),
      cross_cost_(cost.bottomLeftCorner(cost.rows() - n_outputs, n_outputs)),
      input_cost_(cost.bottomRightCorner(cross_cost_.rows(), cross_cost_.rows())),
      has_cross_terms_(cross_cost_.absolute_sum() > 0.0),
      precision_(n_outputs, n_outputs),
      summed_(n_outputs, order * input_cost_.cols()),
      weighted_(summed_),
      first_markov_(n_outputs, input_cost_.cols()),
      cross_term_(input_cost_.cols(), input_cost_.cols()),
      detection_(cross_term_),
      cost_(input_cost_) {}

void DesignMatrices::update(const ModalModel& model, const Whitener& noise) noexcept {
  const Index order = model.order();
  for (Index first = 0; first < summed_.cols(); first += order) {
    multiply(model.coefficients().in().slice(first, order), model.overlaps().weights(),
             summed_.out().slice(first, order));
  }
  noise.invert(precision_);
  sum_over_lags(model, precision_, detection_);
  sum_over_lags(model, output_cost_, cost_);
  cost_.add(input_cost_);
  if (has_cross_terms_) add_cross_terms(model);
}

void DesignMatrices::sum_over_lags(const ModalModel& model, const PaddedMatrix& weight,
                                   PaddedMatrix& out) noexcept {
  multiply(weight.in(), summed_.weights(), weighted_.out());
  symmetric_dot_products(model.stacked(), weighted_.in().joined(model.order(), out.cols()), out);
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
