#pragma once

#include <complex>
#include <cstdint>

#include "common/whitener.hpp"
#include "learner/excitation.hpp"
#include "learner/long_horizon/long_correlations.hpp"
#include "learner/long_horizon/principal_responses.hpp"
#include "learner/long_horizon/subspace_fit.hpp"
#include "learner/markov_estimate.hpp"
#include "learner/modal_model.hpp"
#include "learner/noise_estimator.hpp"
#include "learner/response_filter.hpp"

namespace physmark::detail {

/// Identifies the plant from many lags: correlations → principal responses → poles → residues.
/// It has the methods of ShortHorizon, which says what each is for.
class LongHorizon {
 public:
  explicit LongHorizon(const LearnerSettings& settings);

  void add_reading(const PaddedMatrix& reading, const PaddedMatrix& residual) noexcept {
    correlations_.add_reading(reading, residual);
  }
  void skip_reading() noexcept { correlations_.skip_reading(); }
  void add_watermark(const Excitation& excitation) noexcept {
    correlations_.add_watermark(excitation.watermark());
  }
  void catch_up() noexcept { correlations_.catch_up(); }
  void forget() noexcept { correlations_.forget_readings(); }
  bool refit(ModalModel& model, ResponseFilter& filter) noexcept;

  [[nodiscard]] std::uint64_t count() const { return correlations_.count(); }
  [[nodiscard]] const NoiseEstimator& noise() const { return correlations_.noise(); }
  [[nodiscard]] NoiseEstimator current_noise() const { return correlations_.current_noise(); }
  [[nodiscard]] MarkovEstimate current_markov(const LearnerSettings& settings) const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive, std::uint64_t steps) {
    LongCorrelations::serialize(self.correlations_, archive, steps);
    PrincipalResponses::serialize(self.responses_, archive);
    SubspaceFit::serialize(self.subspace_, archive);
  }

 private:
  void form_modes(const Poles& poles) noexcept;
  void form_normal_matrix(const Poles& poles) noexcept;
  bool fit_residues() noexcept;
  void filter_history(const Poles& poles) noexcept;

  LongCorrelations correlations_;
  Whitener outputs_;  // the readings' covariance
  Whitener inputs_;   // Φ
  PrincipalResponses responses_;
  SubspaceFit subspace_;
  int passes_;  // of the two iterations, in one refit

  PaddedMatrix modes_;  // v_i(τ) in row i, column τ, as ModalModel defines them
  Whitener normal_matrix_;
  PaddedMatrix projections_;   // of the sums on the modes, laid out as the R_i are
  PaddedMatrix coefficients_;  // the R_i
  PaddedMatrix input_inverse_;
  PaddedMatrix filtered_piece_;
  Eigen::MatrixXcd filtered_;  // Σ λ_i^τ φ_(k−τ−1)ᵀ, in row i
};

}  // namespace physmark::detail
