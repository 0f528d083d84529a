#include "learner/long_horizon/principal_responses.hpp"

#include <algorithm>
#include <cmath>

#include "common/products.hpp"
#include "learner/orthonormalize.hpp"

namespace physmark::detail {

PrincipalResponses::PrincipalResponses(Index n_outputs, Index n_inputs, Index lags, Index order)
    : n_inputs_(n_inputs),
      noise_variance_(std::pow(
          1.0 + std::sqrt(static_cast<double>(n_outputs * n_inputs) / static_cast<double>(lags)),
          2)),
      sequences_(lags, std::min(order, n_outputs * n_inputs)),
      mixtures_(n_outputs, sequences_.cols() * n_inputs),
      half_transformed_(mixtures_),
      transposed_whitening_(n_outputs, n_outputs),
      weights_of_input_(sequences_.cols(), n_outputs),
      transposed_sequences_(sequences_.cols(), lags) {}

void PrincipalResponses::update(const LongCorrelations& correlations, const Whitener& outputs,
                                const Whitener& inputs) noexcept {
  const Index count = sequences_.cols();
  Index length = sequences_.rows();
  while (length > 0 && sequences_.matrix().row(length - 1).isZero(0.0)) --length;
  if (length == 0) length = sequences_.rows();  // the first update
  orthonormalize(sequences_.out());
  perturb(sequences_.out(), length);
  for (Index input = 0; input < n_inputs_; ++input) {
    multiply(correlations.sums(input, length), sequences_.weights(),
             mixtures_.out().slice(input, count, n_inputs_));
  }

  // The mixtures are made orthonormal in whitened terms, and then turned into weights on the sums.
  transposed_whitening_.matrix() = outputs.factor().matrix().transpose();
  transform_mixtures(transposed_whitening_, inputs.factor().weights());
  orthonormalize(mixtures_.out().joined(n_inputs_, count));
  transform_mixtures(outputs.factor(), inputs.factor().weights().transposed());
  mix(correlations);

  if (!std::isfinite(sequences_.absolute_sum())) sequences_.set_zero();
}

/// Each mixture becomes left·mixture·right.
void PrincipalResponses::transform_mixtures(const PaddedMatrix& left,
                                            const Weights& right) noexcept {
  multiply(left.in(), mixtures_.weights(), half_transformed_.out());
  for (Index first = 0; first < mixtures_.cols(); first += n_inputs_) {
    multiply(half_transformed_.in().slice(first, n_inputs_), right,
             mixtures_.out().slice(first, n_inputs_));
  }
}

void PrincipalResponses::mix(const LongCorrelations& correlations) noexcept {
  transposed_sequences_.set_zero();
  for (Index input = 0; input < n_inputs_; ++input) {
    for (Index k = 0; k < weights_of_input_.rows(); ++k) {
      const double* weights = mixtures_.column(k * n_inputs_ + input);
      for (Index i = 0; i < weights_of_input_.cols(); ++i) weights_of_input_(k, i) = weights[i];
    }
    const ConstColumns sums = correlations.sums(input, correlations.lags());
    add_product(weights_of_input_.in(), {sums.data, 1, sums.stride}, transposed_sequences_.out());
  }
  const double scale = 1.0 / std::sqrt(correlations.noise_factor());
  sequences_.matrix() = scale * transposed_sequences_.matrix().transpose();
}

}  // namespace physmark::detail
