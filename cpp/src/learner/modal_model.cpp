#include "learner/modal_model.hpp"

#include <cmath>

#include "common/products.hpp"

namespace physmark::detail {
namespace {

// Close poles make the normal equations lose digits. Below this pivot share the pseudo-inverse is
// refined; each pass squares its error.
constexpr double kDistinctPolesShare = 1e-4;
constexpr int kNewtonPasses = 3;
constexpr double kLastPassError = 1e-8;  // whose square is rounding

bool all_at_origin(const Poles& poles) {
  for (Index i = 0; i < poles.size(); ++i) {
    if (poles[i] != 0.0) return false;
  }
  return true;
}

}  // namespace

ModalModel::ModalModel(Index n_outputs, Index n_inputs, Index order)
    : n_inputs_(n_inputs),
      poles_(order),
      coefficients_(n_outputs, order * n_inputs),
      parts_(order, 2),
      modes_(order, 3 * order - 1),
      expansion_(order, order),
      normal_matrix_(order),
      square_(order, order),
      pseudo_inverse_(order, 3 * order - 1),
      correction_(order, 3 * order - 1) {
  form_modes();
}

void ModalModel::fit(const Poles& poles, const MarkovEstimator& markov) noexcept {
  poles_ = poles;
  form_modes();
  invert_modes();
  pseudo_inverse_.assign(pseudo_inverse_, markov.weight());
  for (Index input = 0; input < n_inputs_; ++input) {
    multiply(markov.sums(input), pseudo_inverse_.weights().transposed(),
             coefficients_.out().slice(input * order(), order()));
  }
}

void ModalModel::assign(const Poles& poles, const PaddedMatrix& coefficients) noexcept {
  poles_ = poles;
  form_modes();
  coefficients_.assign(coefficients);
}

std::complex<double> ModalModel::residue(Index i, Index output, Index input) const {
  const auto [own, mate] = blend(i);
  return own * coefficients_(output, input * order() + i) +
         mate * coefficients_(output, input * order() + poles_.partner(i));
}

void ModalModel::form_modes() noexcept {
  for (Index i = 0; i < order(); ++i) {
    parts_(i, 1) = poles_[i].imag() < 0.0 ? 1.0 : 0.0;
    parts_(i, 0) = 1.0 - parts_(i, 1);
  }
  const Columns modes = modes_.out();
  for (Index first = 0; first < order(); first += Lane::kWidth) {
    const ComplexLane pole = poles_.lane(first);
    ComplexLane power = first_powers(first);
    for (Index lag = 0; lag < modes.count; ++lag) {
      power.real.store(modes.data + lag * modes.stride + first);
      power = power * pole;
    }
  }
  expand_modes();
}

// The b_k are Kautz's. With B_k(x) = Σ b_k(τ) x^τ, the sum of λ^τ b_k(τ) is B_k(λ). Each B_k is a
// section for one real pole or one pair, behind the all-pass sections of the poles before it.
// Unlike a Cholesky factor of the modes' overlaps, this keeps its digits when poles meet.
void ModalModel::expand_modes() noexcept {
  const ComplexLane one{Lane::all(1.0), {}};
  for (Index first = 0; first < order(); first += Lane::kWidth) {
    const ComplexLane x = poles_.lane(first);
    ComplexLane all_pass = first_powers(first);
    for (Index k = 0; k < order(); ++k) {
      const Index partner = poles_.partner(k);
      if (partner < k) continue;
      const std::complex<double> pole = poles_[k];
      const double decay = 1.0 - std::norm(pole);
      const auto store = [&](Index col, Lane value, double squared_gain) {
        (value * Lane::all(std::sqrt(squared_gain))).store(expansion_.column(col) + first);
      };
      const ComplexLane a = ComplexLane::all(pole);
      if (partner == k) {
        const ComplexLane section = all_pass * (one - a * x).inverse();
        store(k, section.real, decay);
        all_pass = section * (x - a);
      } else {
        const ComplexLane mate = ComplexLane::all(std::conj(pole));
        const ComplexLane section = all_pass * ((one - a * x) * (one - mate * x)).inverse();
        const Lane delayed = (section * x).real;
        store(k, section.real + delayed, 0.5 * decay * std::norm(1.0 - pole));
        store(partner, section.real - delayed, 0.5 * decay * std::norm(1.0 + pole));
        all_pass = section * ((x - a) * (x - mate));
      }
    }
  }
}

// Starting from −i turns the imaginary part of each power into the real part.
ComplexLane ModalModel::first_powers(Index first) const noexcept {
  return {Lane::load(parts_.column(0) + first), Lane() - Lane::load(parts_.column(1) + first)};
}

// A pole that repeats an earlier one gets no residue, which keeps the fit finite.
void ModalModel::invert_modes() noexcept {
  const Weights vandermonde = modes_.weights().transposed();
  multiply(modes_.in(), vandermonde, normal_matrix_.input().out());
  const double share = normal_matrix_.factorize();
  normal_matrix_.invert(square_);
  multiply(square_.in(), modes_.weights(), pseudo_inverse_.out());
  if (share >= kDistinctPolesShare) return;

  if (all_at_origin(poles_)) {  // so every run begins; the least-norm fit shares H_0 equally
    pseudo_inverse_.assign(modes_, 1.0 / static_cast<double>(order()));
    return;
  }
  for (int pass = 0; pass < kNewtonPasses; ++pass) {  // Newton-Schulz: F ← F − (FV − I)F
    multiply(pseudo_inverse_.in(), vandermonde, square_.out());
    for (Index i = 0; i < order(); ++i) square_(i, i) -= 1.0;
    multiply(square_.in(), pseudo_inverse_.weights(), correction_.out());
    pseudo_inverse_.add(correction_, -1.0);
    if (square_.absolute_sum() < kLastPassError) return;
  }
}

}  // namespace physmark::detail
