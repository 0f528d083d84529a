#pragma once

#include "common/padded_matrix.hpp"
#include "common/slices.hpp"
#include "common/watermark_design.hpp"
#include "common/whitener.hpp"
#include "learner/automatic/correlations.hpp"
#include "learner/automatic/mixtures.hpp"
#include "learner/automatic/solution.hpp"
#include "learner/settings.hpp"

namespace physmark::detail {

/// Turns a model into a watermark whose whole cost is the budget, and into the test for it:
///   U = (1 − ε)·zzᵀ + ε·δ·𝒳⁻¹/p,
/// with the paper's z, and a share ε of exploration that fades as the echo rises out of the noise.
///
/// Noise in the correlations adds to the model's cost, so an input that is poorly known stays
/// small.
class BudgetDesign {
 public:
  /// What a refit knows beside the model.
  struct Evidence {
    const Correlations& correlations;
    const PaddedMatrix& input_inverse;  // Φ⁻¹
    const PaddedMatrix& readings;       // their covariance
    const Mixtures& mixtures;
    const Vector& first_values;  // b_k(0)
  };

  explicit BudgetDesign(const LearnerSettings& settings);

  /// Takes what the soft start believes a unit of variance to cost at each input.
  void assume(const Vector& input_costs) noexcept;

  /// Completes a solution that has its model and its noise. Clears `valid` if that fails.
  void design(Slices& slices, const Evidence& evidence, Solution& solution) noexcept;

  [[nodiscard]] const Vector& input_costs() const { return input_costs_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.numbers(self.input_costs_);
    archive.require(self.input_costs_.minCoeff() > 0.0, "an input's cost is not positive");
    PaddedMatrix::serialize(self.held_cost_, archive);
  }

 private:
  void form_matrices(Slices& slices, const Evidence& evidence, Solution& solution) noexcept;
  void add_margins(const Evidence& evidence, Solution& solution) noexcept;
  void aim(Slices& slices, const Evidence& evidence, Solution& solution) noexcept;
  void pay_for_misfit(Slices& slices, const Evidence& evidence, Solution& solution) noexcept;
  void explore(Slices& slices, const Evidence& evidence, Solution& solution) noexcept;
  void pay_for_exploration(Slices& slices, const Evidence& evidence, Solution& solution) noexcept;
  /// Sets `missed_` for a watermark along one vector.
  void measure_missed_cost(Slices& slices, const Evidence& evidence, const OrthonormalModel& model,
                           const PaddedMatrix& watermark) noexcept;
  void form_responses(Slices& slices, const Evidence& evidence, Solution& solution) noexcept;
  /// Σ yᵀX_yy y, over the first `count` responses.
  [[nodiscard]] double output_cost_of(Index count) noexcept;

  double budget_;
  double beta_;
  double exploration_;
  PaddedMatrix output_cost_;       // X_yy
  PaddedMatrix output_cost_root_;  // its upper Cholesky factor
  PaddedMatrix cross_cost_;        // X_φy
  PaddedMatrix input_cost_;        // X_φφ

  PaddedMatrix held_cost_;  // 𝒳 of the last refit, before the misfit
  Vector input_costs_;      // of each input alone, changed only as far as the evidence demands

  double lag_noise_ = 0.0;     // the cost of the noise in one H_τ is this multiple of Φ⁻¹
  double margin_ = 0.0;        // on 𝒳, as a multiple of Φ⁻¹ too
  double noise_spread_ = 0.0;  // the deviation of its sum over the horizon, likewise
  double missed_ = 0.0;        // the cost of a response that the model lacks
  double misfit_factor_ = 1.0;
  PaddedMatrix model_cost_;  // 𝒳 without any margin
  WatermarkDesigner designer_;
  Whitener cost_whitener_;
  PaddedMatrix weighted_;   // m × p
  PaddedMatrix square_;     // p × p
  PaddedMatrix drives_;     // S_k z, in column k
  PaddedMatrix weights_;    // Φ⁻¹ times a watermark
  PaddedMatrix typical_;    // of the watermarks that U draws
  PaddedMatrix responses_;  // to it, for a stretch of lags
  PaddedMatrix weighted_responses_;
};

}  // namespace physmark::detail
