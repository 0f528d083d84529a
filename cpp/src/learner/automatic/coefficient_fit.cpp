#include "learner/automatic/coefficient_fit.hpp"

#include <algorithm>
#include <cmath>

#include "common/products.hpp"

namespace physmark::detail {
namespace {

// A quick mode is dropped here, before it reaches subnormal numbers, which are slow.
constexpr double kDiedAway = 1e-50;

constexpr Index kStretch = LagSums::kStretch;

Index lags_within_reach(const OrthonormalModel& model, const Correlations& correlations) {
  return static_cast<Index>(
      std::min(model.reach(), static_cast<double>(correlations.lags() - model.dead_time())));
}

}  // namespace

CoefficientFit::CoefficientFit(const LearnerSettings& settings)
    : impulse_(1, 1),
      states_(1, settings.order),
      values_(settings.order, kStretch),
      first_values_(Vector::Zero(settings.order)),
      normal_matrix_(settings.order, settings.order),
      solved_(settings.n_outputs, settings.order * settings.n_inputs),
      stretch_(settings.n_outputs, kStretch) {}

void CoefficientFit::fit(Slices& slices, const Correlations& correlations,
                         const PaddedMatrix& input_inverse, double noise_share,
                         OrthonormalModel& model) noexcept {
  const Index order = model.order();
  const Index n_inputs = model.n_inputs();
  PaddedMatrix& coefficients = model.coefficients();
  const auto size = static_cast<double>(coefficients.stride() * n_inputs);  // of one S_k
  const Index lags = lags_within_reach(model, correlations);

  slices.once(2.0 * order * order, [&] {
    states_.set_zero();
    normal_matrix_.set_zero();
  });
  slices.items(order, 2.0 * size + 100.0, [&](Index k) {
    std::fill_n(coefficients.column(k * n_inputs), coefficients.stride() * n_inputs, 0.0);
  });
  slices.each((lags + kStretch - 1) / kStretch, [&](Index stretch) {
    const Index first = stretch * kStretch;
    project(slices, correlations, model, first, std::min(kStretch, lags - first));
  });
  slices.stage([&] { invert_normal_matrix(slices, order, noise_share); });
  slices.items(order, size * (order + n_inputs) + 400.0, [&](Index k) {
    const Columns term = solved_.out().slice(k * n_inputs, n_inputs);
    multiply(coefficients.in().joined(n_inputs, order), Weights::column(normal_matrix_.column(k)),
             term.joined(n_inputs, 1));
  });
  slices.items(order, size * n_inputs + 200.0, [&](Index k) {
    multiply(solved_.in().slice(k * n_inputs, n_inputs), input_inverse.weights(),
             coefficients.out().slice(k * n_inputs, n_inputs));
  });
}

void CoefficientFit::add_prediction(Slices& slices, const OrthonormalModel& model,
                                    Correlations& correlations) noexcept {
  const Index order = model.order();
  const Index n_inputs = model.n_inputs();
  const Index lags = lags_within_reach(model, correlations);
  const auto height = static_cast<double>(solved_.stride());
  slices.once(0.0, [&] { states_.set_zero(); });
  slices.items(order, height * n_inputs * n_inputs + 200.0, [&](Index k) {
    multiply(model.term(k), correlations.block_input_sums().weights(),
             solved_.out().slice(k * n_inputs, n_inputs));
  });
  slices.each((lags + kStretch - 1) / kStretch, [&](Index stretch) {
    const Index first_lag = stretch * kStretch;
    const Index count = std::min(kStretch, lags - first_lag);
    form_values(slices, model, first_lag, count);
    slices.each(n_inputs, [&](Index input) {
      slices.pieces(count, 1.5 * height * (order + 4), [&](Index first, Index size) {
        multiply(solved_.in().slice(input, order, n_inputs),
                 {values_.column(first), 1, values_.stride()}, stretch_.out().slice(0, size));
        correlations.sums().add(input, model.dead_time() + first_lag + first,
                                stretch_.in().slice(0, size));
      });
    });
  });
}

/// Goes on from the last stretch of lags.
void CoefficientFit::form_values(Slices& slices, const OrthonormalModel& model, Index first_lag,
                                 Index count) noexcept {
  const Index order = model.order();
  const Index height = padded(order);
  slices.items(count, 25.0 * order + 200.0, [&](Index i) {
    impulse_(0, 0) = first_lag + i == 0 ? 1.0 : 0.0;
    model.filter(impulse_.column(0), states_);
    for (Index k = 0; k < height; ++k) {
      values_(k, i) = k < order ? states_(0, k) : 0.0;
      if (k < order && std::abs(values_(k, i)) < kDiedAway)
        std::fill_n(states_.column(k), states_.stride(), 0.0);
    }
    for (Index k = 0; first_lag + i == 0 && k < order; ++k) {
      first_values_[k] = model.dead_time() == 0 ? values_(k, 0) : 0.0;
    }
  });
}

void CoefficientFit::project(Slices& slices, const Correlations& correlations,
                             OrthonormalModel& model, Index first_lag, Index count) noexcept {
  const Index order = model.order();
  const Index height = padded(order);
  form_values(slices, model, first_lag, count);
  const Weights by_lag = values_.weights().transposed();
  slices.pieces(count, 1.5 * height * order, [&](Index first, Index size) {
    add_product(values_.in().slice(first, size).rows(0, height), by_lag.from_row(first),
                normal_matrix_.out().slice(0, order).rows(0, height));
  });
  const Columns coefficients = model.coefficients().out();
  slices.each(model.n_inputs(), [&](Index input) {
    slices.pieces(count, 1.5 * coefficients.length * (order + 4), [&](Index first, Index size) {
      correlations.sums().read(input, model.dead_time() + first_lag + first,
                               stretch_.out().slice(0, size));
      add_product(stretch_.in().slice(0, size), by_lag.from_row(first),
                  coefficients.slice(input, order, model.n_inputs()));
    });
  });
}

// Over all lags the normal matrix is the identity, so what it lacks of that is the part beyond the
// lags. The result is positive definite, and Gauss and Jordan's elimination needs no pivoting.
void CoefficientFit::invert_normal_matrix(Slices& slices, Index order,
                                          double noise_share) noexcept {
  PaddedMatrix& normal = normal_matrix_;
  const double cost = 6.0 * order * order + 200.0;
  slices.once(cost, [&] {
    normal.assign(normal, 1.0 - noise_share);
    for (Index k = 0; k < order; ++k) normal(k, k) += noise_share;
  });
  slices.items(order, cost, [&](Index k) {
    const double inverse = 1.0 / normal(k, k);
    for (Index j = 0; j < order; ++j) {
      if (j == k) continue;
      const double share = normal(k, j) * inverse;
      for (Index i = 0; i < order; i += Lane::kWidth) {
        multiply_add(Lane::load(normal.column(k) + i), Lane::all(-share),
                     Lane::load(normal.column(j) + i))
            .store(normal.column(j) + i);
      }
      normal(k, j) = share;
    }
    for (Index i = 0; i < order; ++i) normal(i, k) *= -inverse;
    normal(k, k) = inverse;
  });
}

}  // namespace physmark::detail
