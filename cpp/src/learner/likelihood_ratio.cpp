#include "learner/likelihood_ratio.hpp"

#include "common/products.hpp"

namespace physmark::detail {

LikelihoodRatio::LikelihoodRatio(Index n_outputs, Index order)
    : noise_(n_outputs, n_outputs),
      response_(n_outputs, n_outputs),
      drive_(n_outputs, order),
      expanded_(n_outputs, order),
      healthy_(n_outputs),
      replayed_(n_outputs) {}

void LikelihoodRatio::set_noise(const PaddedMatrix& covariance) noexcept {
  noise_.assign(covariance);
  healthy_.input().assign(covariance);
  healthy_.factorize();
}

void LikelihoodRatio::set_response(const ModalModel& model, const Vector& direction) noexcept {
  multiply(model.stacked(), Weights::column(direction.data()),
           drive_.out().joined(model.order(), 1));
  multiply(drive_.in(), model.expansion().weights(), expanded_.out());
  multiply_symmetric(expanded_.in(), expanded_.weights().transposed(), response_.out());
  replayed_.input().assign(noise_);
  replayed_.input().add(response_);
  replayed_.factorize();
}

}  // namespace physmark::detail
