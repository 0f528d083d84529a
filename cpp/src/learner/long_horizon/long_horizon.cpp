#include "learner/long_horizon/long_horizon.hpp"

#include <algorithm>
#include <cmath>

#include "common/products.hpp"

namespace physmark::detail {
namespace {

// The iterations make one pass for every so many steps, so that rare refits converge too.
constexpr std::uint64_t kStepsForEachPass = 1000;
constexpr std::uint64_t kMostFitPasses = 10;

// A mode below this has died away, and takes no more work.
constexpr double kNegligibleMode = 1e-8;

/// Σ ratio^τ over τ ≥ `first`.
std::complex<double> geometric_tail(std::complex<double> ratio, Index first) {
  return integer_power(ratio, first) / (1.0 - ratio);
}

/// The c for which a pole's mode is Re(c·λ^τ).
std::complex<double> mode_phase(std::complex<double> pole) {
  return pole.imag() < 0.0 ? std::complex(0.0, -1.0) : std::complex(1.0, 0.0);
}

}  // namespace

LongHorizon::LongHorizon(const LearnerSettings& settings)
    : correlations_(settings),
      outputs_(settings.n_outputs),
      inputs_(settings.n_inputs),
      responses_(settings.n_outputs, settings.n_inputs, settings.lags, settings.order),
      subspace_(settings.order, settings.lags, responses_.sequences().cols()),
      passes_(static_cast<int>(
          std::clamp(settings.refit_every / kStepsForEachPass, std::uint64_t{1}, kMostFitPasses))),
      modes_(settings.order, settings.lags),
      normal_matrix_(settings.order),
      projections_(settings.n_outputs, settings.order * settings.n_inputs),
      coefficients_(projections_),
      input_inverse_(settings.n_inputs, settings.n_inputs),
      filtered_piece_(settings.order, settings.n_inputs),
      filtered_(Eigen::MatrixXcd::Zero(settings.order, settings.n_inputs)) {}

bool LongHorizon::refit(ModalModel& model, ResponseFilter& filter) noexcept {
  catch_up();
  outputs_.input().assign(noise().direct());
  outputs_.factorize();
  inputs_.input().assign(correlations_.input_sums());
  inputs_.factorize();
  bool found = false;
  for (int pass = 0; pass < passes_; ++pass) {
    responses_.update(correlations_, outputs_, inputs_);
    found = subspace_.fit(responses_.sequences(), responses_.noise_variance());
    responses_.cut_off(subspace_.length());
  }
  if (!found) return false;

  const Poles& poles = subspace_.poles();
  form_modes(poles);
  form_normal_matrix(poles);
  if (!fit_residues()) return false;
  model.assign(poles, coefficients_);

  // The filter's state belongs to the old poles, and a slow one would keep its error for long.
  filter_history(poles);
  filter.restart(model, filtered_);
  return true;
}

void LongHorizon::form_modes(const Poles& poles) noexcept {
  modes_.set_zero();
  for (Index i = 0; i < poles.size(); ++i) {
    std::complex<double> power = mode_phase(poles[i]);
    for (Index lag = 0; lag < modes_.cols() && std::norm(power) > kNegligibleMode * kNegligibleMode;
         ++lag, power *= poles[i]) {
      modes_(i, lag) = power.real();
    }
  }
}

// Slow modes can cancel within the lags and grow apart after them. So the fit also pays for the
// model's energy beyond the lags, at the rate of the noise's share: little when the data are good.
void LongHorizon::form_normal_matrix(const Poles& poles) noexcept {
  PaddedMatrix& normal = normal_matrix_.input();
  multiply(modes_.in(), modes_.weights().transposed(), normal.out());
  for (Index j = 0; j < poles.size(); ++j) {
    for (Index i = 0; i < poles.size(); ++i) {
      // Re(a)·Re(b) = Re(ab + a·conj(b)) / 2
      const std::complex<double> phase = mode_phase(poles[j]);
      const std::complex<double> tail =
          phase * geometric_tail(poles[i] * poles[j], modes_.cols()) +
          std::conj(phase) * geometric_tail(poles[i] * std::conj(poles[j]), modes_.cols());
      normal(i, j) += subspace_.noise_share() * 0.5 * (mode_phase(poles[i]) * tail).real();
    }
  }
  normal_matrix_.factorize();
}

// R = S·Vᵀ·T·Tᵀ·Φ⁻¹, for the modes V and the whitening T of their normal matrix.
bool LongHorizon::fit_residues() noexcept {
  const Index order = modes_.rows();
  const Index n_inputs = correlations_.n_inputs();
  const Weights whitening = normal_matrix_.factor().weights();
  Index lags = modes_.cols();
  while (lags > 1 && modes_.matrix().col(lags - 1).isZero(0.0)) --lags;
  for (Index input = 0; input < n_inputs; ++input) {
    const Index first = input * order;
    multiply(correlations_.sums(input, lags), modes_.weights().transposed(),
             projections_.out().slice(first, order));
    multiply(projections_.in().slice(first, order), whitening,
             coefficients_.out().slice(first, order));
    multiply(coefficients_.in().slice(first, order), whitening.transposed(),
             projections_.out().slice(first, order));
  }
  inputs_.invert(input_inverse_);
  multiply(projections_.in().joined(order, n_inputs), input_inverse_.weights(),
           coefficients_.out().joined(order, n_inputs));
  return std::isfinite(coefficients_.absolute_sum());
}

// The history is taken in pieces as long as the modes, each weighted by the power at its start.
void LongHorizon::filter_history(const Poles& poles) noexcept {
  const Index lags = modes_.cols();
  filtered_.setZero();
  for (Index piece = 0; piece < LearnerSettings::kHistoryInLags; ++piece) {
    const Index n_inputs = filtered_.cols();
    const double* watermarks = correlations_.history().from_age(piece * lags);
    prefetch({watermarks, n_inputs, lags, n_inputs});
    filtered_piece_.set_zero();
    add_product(modes_.in(), {watermarks, n_inputs, 1}, filtered_piece_.out());
    double largest_next = 0.0;
    for (Index i = 0; i < poles.size(); ++i) {
      const Index partner = poles.partner(i);
      const double side = poles[i].imag();
      const std::complex<double> power = integer_power(poles[i], piece * lags);
      for (Index input = 0; input < filtered_.cols(); ++input) {
        const double own = filtered_piece_(i, input);
        const double mate = partner == i ? 0.0 : filtered_piece_(partner, input);
        filtered_(i, input) +=
            power * (side < 0.0 ? std::complex(mate, own) : std::complex(own, -mate));
      }
      largest_next = std::max(largest_next, std::abs(integer_power(poles[i], (piece + 1) * lags)));
    }
    if (largest_next < kNegligibleMode) return;
  }
}

MarkovEstimate LongHorizon::current_markov(const LearnerSettings& settings) const {
  LongCorrelations correlations = correlations_;
  correlations.catch_up();
  const Index lags = correlations.lags();
  const Index n_inputs = correlations.n_inputs();
  Whitener inputs(n_inputs);
  inputs.input().assign(correlations.input_sums());
  inputs.factorize();
  PaddedMatrix inverse(n_inputs, n_inputs);
  inputs.invert(inverse);

  MarkovEstimate estimate{PaddedMatrix(settings.n_outputs, lags * n_inputs),
                          correlations.noise_factor() * inverse.matrix()};
  const ConstColumns first = correlations.sums(0, lags);
  for (Index lag = 0; lag < lags; ++lag) {
    multiply(first.slice(lag, n_inputs, lags), inverse.weights(),
             estimate.parameters.out().slice(lag * n_inputs, n_inputs));
  }
  return estimate;
}

}  // namespace physmark::detail
