#include "learner/modal_model.hpp"

#include "common/products.hpp"

namespace physmark::detail {
namespace {

// Close poles make the normal equations lose digits. Below this pivot share the pseudo-inverse is
// refined; each pass squares its error.
constexpr double kDistinctPolesShare = 1e-4;
constexpr int kNewtonPasses = 3;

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
      overlaps_(order, order),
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
    // Starting from −i turns the imaginary part of each power into the real part.
    ComplexLane power{Lane::load(parts_.column(0) + first),
                      Lane() - Lane::load(parts_.column(1) + first)};
    for (Index lag = 0; lag < modes.count; ++lag) {
      power.real.store(modes.data + lag * modes.stride + first);
      power = power * pole;
    }
  }
  form_overlaps();
}

// With A = 1/(1 − λ_iλ_j) and B = 1/(1 − λ_i conj λ_j), Σ λ_i^τ Re λ_j^τ = (A + B)/2 and
// Σ λ_i^τ Im λ_j^τ = (A − B)/2i. Mode i takes the real or the imaginary part of that.
void ModalModel::form_overlaps() noexcept {
  const Lane one = Lane::all(1.0);
  const Lane half = Lane::all(0.5);
  const auto half_geometric_sum = [&](ComplexLane ratio) {
    const ComplexLane conjugate{one - ratio.real, ratio.imag};
    const Lane scale = half / conjugate.norm();
    return ComplexLane{conjugate.real * scale, conjugate.imag * scale};
  };
  for (Index first = 0; first < order(); first += Lane::kWidth) {
    const ComplexLane pole = poles_.lane(first);
    const Lane takes_real = Lane::load(parts_.column(0) + first);
    const Lane takes_imag = Lane::load(parts_.column(1) + first);
    for (Index j = 0; j < order(); ++j) {
      const Lane real = Lane::all(poles_[j].real());
      const Lane imag = Lane::all(poles_[j].imag());
      const ComplexLane a = half_geometric_sum(pole * ComplexLane{real, imag});
      const ComplexLane b = half_geometric_sum(pole * ComplexLane{real, Lane() - imag});
      const ComplexLane sum = poles_[j].imag() < 0.0
                                  ? ComplexLane{a.imag - b.imag, b.real - a.real}
                                  : ComplexLane{a.real + b.real, a.imag + b.imag};
      multiply_add(takes_real, sum.real, takes_imag * sum.imag).store(overlaps_.column(j) + first);
    }
  }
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
  }
}

}  // namespace physmark::detail
