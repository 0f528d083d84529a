#pragma once

#include <complex>

#include "common/padded_matrix.hpp"
#include "common/whitener.hpp"
#include "learner/markov_estimator.hpp"
#include "learner/poles.hpp"

namespace physmark::detail {

/// The model H_τ = Σ λ_i^τ Ω_i, with the Ω_i fitted to the first 3n − 1 of the H_τ.
///
/// It is held in real numbers, as H_τ = Σ v_i(τ) R_i. The mode v_i(τ) is Im λ_i^τ for a pole below
/// the real axis, and Re λ_i^τ for any other. All m·p entries share one pseudo-inverse of the
/// Vandermonde matrix, so a fit costs about 3·n²·m·p + 8·n³ multiply-adds.
class ModalModel {
 public:
  /// Ω_i = own·R_i + mate·R_j, where j is the partner of pole i.
  struct Blend {
    std::complex<double> own;
    std::complex<double> mate;
  };

  ModalModel(Index n_outputs, Index n_inputs, Index order);

  void fit(const Poles& poles, const MarkovEstimator& markov) noexcept;
  /// Takes a fit that was made elsewhere. The R_i are laid out as in `coefficients`.
  void assign(const Poles& poles, const PaddedMatrix& coefficients) noexcept;
  void forget() noexcept { coefficients_.set_zero(); }

  [[nodiscard]] Index order() const { return poles_.size(); }
  [[nodiscard]] const Poles& poles() const { return poles_; }

  /// Column a·n + i is the column of R_i for input a.
  [[nodiscard]] const PaddedMatrix& coefficients() const { return coefficients_; }

  /// Column a holds, one above another, the columns of all the R_i for input a.
  [[nodiscard]] ConstColumns stacked() const {
    return coefficients_.in().joined(order(), n_inputs_);
  }

  /// F, with v_i(τ) = Σ F_ik b_k(τ) for sequences b_k that are orthonormal over τ ≥ 0. FFᵀ is the
  /// real form of 1/(1 − λ_iλ_j), so a sum over all lags is a sum of n squares.
  [[nodiscard]] const PaddedMatrix& expansion() const { return expansion_; }

  /// v_i(0), so that H_0 = Σ v_i(0) R_i.
  [[nodiscard]] Weights first_modes() const { return Weights::column(parts_.column(0)); }

  [[nodiscard]] Blend blend(Index i) const {
    const double side = poles_[i].imag();
    if (side > 0.0) return {{0.5, 0.0}, {0.0, 0.5}};
    if (side < 0.0) return {{0.0, -0.5}, {0.5, 0.0}};
    return {1.0, 0.0};
  }

  [[nodiscard]] std::complex<double> residue(Index i, Index output, Index input) const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    Poles::serialize(self.poles_, archive);
    PaddedMatrix::serialize(self.coefficients_, archive);
    if constexpr (Archive::kReading) self.form_modes();
  }

 private:
  void form_modes() noexcept;
  void expand_modes() noexcept;
  [[nodiscard]] ComplexLane first_powers(Index first) const noexcept;
  void invert_modes() noexcept;

  Index n_inputs_;
  Poles poles_;
  PaddedMatrix coefficients_;
  PaddedMatrix parts_;  // column 0 is 1 where a mode is a real part, column 1 where it is not
  PaddedMatrix modes_;  // v_i(τ) in row i, column τ
  PaddedMatrix expansion_;
  Whitener normal_matrix_;
  PaddedMatrix square_;
  PaddedMatrix pseudo_inverse_;  // shaped as modes_
  PaddedMatrix correction_;
};

}  // namespace physmark::detail
