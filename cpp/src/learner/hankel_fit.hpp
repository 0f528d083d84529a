#pragma once

#include <span>

#include "common/padded_matrix.hpp"
#include "common/whitener.hpp"

namespace physmark::detail {

/// The polynomial xⁿ + Σ α_i xⁱ that minimises Σ_r ‖H_(r+n) + Σ α_i H_(r+i)‖² over r < 2n − 1.
///
/// Every entry of the normal equations is a run of the products ⟨H_a, H_b⟩ with |a − b| ≤ n, so
/// each product is formed once: about 2.5·n²·m·p multiply-adds in place of 2·n³·m·p.
class HankelFit {
 public:
  /// `length` is that of one flattened H_τ.
  HankelFit(Index order, Index length);

  /// Column τ of `markov` is H_τ, times any common factor. Returns α_0 to α_(n−1).
  std::span<const double> fit(const ConstColumns& markov) noexcept;

 private:
  void form_normal_equations() noexcept;
  void measure_gradient(const ConstColumns& markov) noexcept;
  void descend() noexcept;

  Index order_;
  PaddedMatrix products_;  // ⟨H_a, H_b⟩, lower band
  Whitener normal_matrix_;
  PaddedMatrix inverse_;
  PaddedMatrix gradient_;
  PaddedMatrix correction_;
  PaddedMatrix misfit_;
  Vector coefficients_;  // α, then the leading 1
};

}  // namespace physmark::detail
