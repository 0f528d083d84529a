#include "learner/automatic/mixtures.hpp"

#include <algorithm>
#include <cmath>

#include "common/products.hpp"
#include "learner/orthonormalize.hpp"

namespace physmark::detail {
namespace {

// A lag counts as response if its energy is this multiple of the noise's.
constexpr double kLeastEchoEnergy = 2.0;

constexpr Index kShortestHorizon = 16;

// A few poles can stand in for a wait of fewer steps than this, or of a smaller share of the whole
// response. A response that only rises slowly out of its noise has such a wait.
constexpr Index kShortestDeadTime = 8;
constexpr double kLeastDeadShare = 0.1;

}  // namespace

// Until the first `forget` the horizon is the longest, so that a refit's cost can be planned.
Mixtures::Mixtures(const LearnerSettings& settings)
    : n_inputs_(settings.n_inputs),
      spare_entries_(static_cast<double>(settings.n_outputs * n_inputs_ - count_for(settings))),
      least_horizon_(std::max(kShortestHorizon, settings.chooses_order ? 0 : 4 * settings.order)),
      sequences_(count_for(settings), settings.lags),
      horizon_(settings.lags),
      weights_(settings.n_outputs, sequences_.rows() * n_inputs_),
      half_transformed_(settings.n_outputs, n_inputs_),
      transposed_whitening_(settings.n_outputs, settings.n_outputs),
      stretch_(settings.n_outputs, LagSums::kStretch),
      energies_(Vector::Zero(settings.lags + 1)),
      own_energies_(Vector::Zero(sequences_.rows())) {}

void Mixtures::update(Slices& slices, const Correlations& correlations, const Whitener& outputs,
                      const Whitener& inputs, SlicedFourier& fourier) noexcept {
  const Index n_outputs = weights_.rows();
  slices.stage([&] { project(slices, correlations); });

  // The weights are made orthonormal in whitened terms, and then turned into weights on the sums.
  slices.items(n_outputs, 10.0 * n_outputs, [&](Index j) {
    for (Index i = 0; i < n_outputs; ++i) transposed_whitening_(i, j) = outputs.factor()(j, i);
  });
  transform(slices, transposed_whitening_, inputs.factor().weights());
  orthonormalize(slices, weights_.out().joined(n_inputs_, sequences_.rows()),
                 [&](Index) -> double& { return length_; });
  transform(slices, outputs.factor(), inputs.factor().weights().transposed());

  correlations.sums().mix(slices, weights_, 1.0 / std::sqrt(correlations.noise_factor()), fourier,
                          sequences_);
  slices.stage([&] { choose_horizon(slices); });
}

// A unit at one lag of each sequence starts the iteration, and later lets it find a new direction.
void Mixtures::project(Slices& slices, const Correlations& correlations) noexcept {
  const Index count = sequences_.rows();
  slices.once(2.0 * weights_.stride() * weights_.cols(), [&] {
    weights_.set_zero();
    if (horizon_ == 0) {
      horizon_ = std::min(count, sequences_.cols());
      sequences_.matrix().leftCols(horizon_).setZero();
    }
    for (Index k = 0; k < std::min(count, horizon_); ++k) sequences_(k, k) += 1.0;
  });
  slices.each(n_inputs_, [&](Index input) {
    slices.pieces(horizon_, weights_.stride() * (count + 6.0), LagSums::kStretch,
                  [&](Index first, Index size) {
                    correlations.sums().read(input, first, stretch_.out().slice(0, size));
                    add_product(stretch_.in().slice(0, size),
                                sequences_.weights().transposed().from_row(first),
                                weights_.out().slice(input, count, n_inputs_));
                  });
  });
}

/// Each mixture's weights become left·weights·right.
void Mixtures::transform(Slices& slices, const PaddedMatrix& left, const Weights& right) noexcept {
  const double cost = 1.0 * weights_.stride() * n_inputs_ * (weights_.rows() + n_inputs_) + 400.0;
  slices.items(sequences_.rows(), cost, [&](Index k) {
    multiply(left.in(), {weights_.column(k * n_inputs_), 1, weights_.stride()},
             half_transformed_.out());
    multiply(half_transformed_.in(), right, weights_.out().slice(k * n_inputs_, n_inputs_));
  });
}

// The response ends where its energy in excess of the noise stops growing. Twice that is kept, so
// that each column of a Hankel matrix can hold all of it. The mixtures were chosen for their size
// within the last horizon, which makes their noise larger there (Marchenko and Pastur's law).
void Mixtures::choose_horizon(Slices& slices) noexcept {
  const Index lags = sequences_.cols();
  const auto count = static_cast<double>(sequences_.rows());
  const auto noise_until = [&](Index end) {
    const double chosen = 1.0 + std::sqrt(spare_entries_ / static_cast<double>(horizon_));
    const Index within = std::min(end, horizon_);
    return count * (chosen * chosen * within + static_cast<double>(end - within));
  };
  slices.once(0.0, [&] {
    lowest_ = begin_ = end_ = {};
    own_energies_.setZero();
  });
  slices.items(lags, 100.0, [&](Index lag) {
    const double* values = sequences_.column(lag);
    for (Index k = 0; lag < horizon_ && k < sequences_.rows(); ++k) {
      own_energies_[k] += values[k] * values[k];
    }
    energies_[lag + 1] = energies_[lag] + dot(values, values, sequences_.stride());
    const double excess = energies_[lag + 1] - kLeastEchoEnergy * noise_until(lag + 1);
    if (excess < lowest_.energy) lowest_ = {excess, lag + 1};
    if (excess > end_.energy) {
      begin_ = lowest_;
      end_ = {excess, lag + 1};
    }
  });
  slices.once(0.0, [&] {
    const bool waits = begin_.lag >= kShortestDeadTime &&
                       begin_.lag >= kLeastDeadShare * static_cast<double>(end_.lag);
    dead_time_ =
        waits ? std::min({begin_.lag, lags / 2, std::max(lags - least_horizon_, Index{0})}) : 0;
    // With no echo in sight all lags are fitted, so the model errs by as much as a plant could
    // hide.
    const Index wanted = dead_time_ + std::max(2 * (end_.lag - dead_time_), least_horizon_);
    const Index horizon = end_.lag == 0 ? lags : std::min(wanted, lags);
    const double noise = noise_until(horizon) - noise_until(dead_time_);
    energy_ = energies_[horizon] - energies_[dead_time_];
    const Index chosen_lags = std::max(std::min(horizon, horizon_) - dead_time_, Index{0});
    const double taken_off = spare_entries_ * chosen_lags / static_cast<double>(horizon_);
    noise_variance_ = (noise / count - taken_off) / static_cast<double>(horizon - dead_time_);
    noise_share_ = energy_ > noise ? noise / energy_ : 1.0;
    horizon_ = horizon;
    if (!std::isfinite(energies_[lags])) sequences_.set_zero();
  });
}

double Mixtures::gain(Index mixture) const {
  const double energy = own_energies_[mixture];
  return energy > spare_entries_ ? std::sqrt(1.0 - spare_entries_ / energy) : 0.0;
}

}  // namespace physmark::detail
