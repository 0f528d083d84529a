// What a LearnerEngine knows, copied out in the paper's terms.

#include "learner/engine.hpp"

namespace physmark::detail {
namespace {

/// entry(page, row, column) for every index, in row-major order.
template <class Entry>
auto tabulate(Index pages, Index rows, Index cols, Entry entry) {
  std::vector<decltype(entry(0, 0, 0))> values;
  values.reserve(static_cast<std::size_t>(pages * rows * cols));
  for (Index page = 0; page < pages; ++page) {
    for (Index i = 0; i < rows; ++i) {
      for (Index j = 0; j < cols; ++j) values.push_back(entry(page, i, j));
    }
  }
  return values;
}

std::vector<double> watermark_covariance(const Vector& direction, double variance) {
  return tabulate(1, direction.size(), direction.size(), [&](Index, Index i, Index j) {
    return direction[i] * direction[j] + (i == j ? variance : 0.0);
  });
}

}  // namespace

double LearnerEngine::spend() const {
  const PaddedMatrix& cost = design_matrices_.cost();
  const Vector& direction = excitation_.direction();
  const double variance = variance_at(std::max(steps_, std::uint64_t{1}));
  double total = 0.0;
  for (Index j = 0; j < n_inputs(); ++j) {
    total += variance * cost(j, j) + direction[j] * cost.matrix().col(j).dot(direction);
  }
  return total;
}

std::vector<double> LearnerEngine::covariance() const {
  return watermark_covariance(excitation_.direction(), variance_);
}

std::vector<double> LearnerEngine::optimal_covariance() const {
  return watermark_covariance(excitation_.direction(), 0.0);
}

NoiseEstimator LearnerEngine::current_noise() const {
  return with_horizon(*this, [](const auto& horizon) { return horizon.current_noise(); });
}

MarkovEstimate LearnerEngine::current_markov() const {
  return with_horizon(*this,
                      [&](const auto& horizon) { return horizon.current_markov(settings_); });
}

std::vector<double> LearnerEngine::noise_covariance() const {
  const NoiseEstimator noise = current_noise();
  const PaddedMatrix& covariance = noise.covariance();
  return tabulate(1, n_outputs(), n_outputs(),
                  [&](Index, Index i, Index j) { return covariance(i, j); });
}

std::vector<double> LearnerEngine::markov() const {
  const PaddedMatrix parameters = current_markov().parameters;
  return tabulate(settings_.lags, n_outputs(), n_inputs(),
                  [&](Index lag, Index i, Index j) { return parameters(i, lag * n_inputs() + j); });
}

std::vector<std::complex<double>> LearnerEngine::poles() const {
  return tabulate(order(), 1, 1, [&](Index pole, Index, Index) { return model_.poles()[pole]; });
}

std::vector<std::complex<double>> LearnerEngine::residues() const {
  return tabulate(order(), n_outputs(), n_inputs(),
                  [&](Index pole, Index i, Index j) { return model_.residue(pole, i, j); });
}

}  // namespace physmark::detail
