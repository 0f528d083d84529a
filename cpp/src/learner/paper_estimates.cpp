// What a PaperEngine knows, copied out in the paper's terms.

#include <algorithm>

#include "learner/paper_engine.hpp"

namespace physmark::detail {

LearnerProgress PaperEngine::progress() const {
  return {.order = order(),
          .steps = steps_,
          .skipped = gate_.skipped(),
          .fit_age = fitted_ ? std::optional(fit_age_) : std::nullopt,
          .frozen = frozen_};
}

double PaperEngine::spend() const {
  const PaddedMatrix& cost = design_matrices_.cost();
  const Vector& direction = excitation_.direction();
  const double variance = variance_at(std::max(steps_, std::uint64_t{1}));
  double total = 0.0;
  for (Index j = 0; j < n_inputs(); ++j) {
    total += variance * cost(j, j) + direction[j] * cost.matrix().col(j).dot(direction);
  }
  return total;
}

Matrix PaperEngine::watermark_covariance(double variance) const {
  const Vector& direction = excitation_.direction();
  Matrix covariance(n_inputs(), n_inputs());
  for (Index j = 0; j < n_inputs(); ++j) {
    for (Index i = 0; i < n_inputs(); ++i) {
      covariance(i, j) = direction[i] * direction[j] + (i == j ? variance : 0.0);
    }
  }
  return covariance;
}

NoiseEstimator PaperEngine::current_noise() const {
  return with_horizon(*this, [](const auto& horizon) { return horizon.current_noise(); });
}

Matrix PaperEngine::noise_covariance() const { return current_noise().covariance().matrix(); }

MarkovEstimate PaperEngine::markov() const {
  return with_horizon(*this,
                      [&](const auto& horizon) { return horizon.current_markov(settings_); });
}

Eigen::VectorXcd PaperEngine::poles() const {
  Eigen::VectorXcd poles(order());
  for (Index i = 0; i < order(); ++i) poles[i] = model_.poles()[i];
  return poles;
}

Eigen::MatrixXcd PaperEngine::residues() const {
  Eigen::MatrixXcd residues(n_outputs(), order() * n_inputs());
  for (Index col = 0; col < residues.cols(); ++col) {
    for (Index i = 0; i < n_outputs(); ++i) {
      residues(i, col) = model_.residue(col / n_inputs(), i, col % n_inputs());
    }
  }
  return residues;
}

DesignEstimates PaperEngine::design() const {
  return {likelihood_ratio_.noise(), likelihood_ratio_.response(), likelihood_ratio_.response(),
          design_matrices_.detection(), design_matrices_.cost()};
}

}  // namespace physmark::detail
