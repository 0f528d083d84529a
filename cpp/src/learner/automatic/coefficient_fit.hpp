#pragma once

#include "common/padded_matrix.hpp"
#include "common/slices.hpp"
#include "learner/automatic/correlations.hpp"
#include "learner/automatic/orthonormal_model.hpp"
#include "learner/settings.hpp"

namespace physmark::detail {

/// Fits the model's S_k to the correlations by least squares, given its poles.
///
/// Slow modes can cancel within the lags and part after them. So the fit also pays for the model's
/// energy beyond the lags, at the rate of the noise's share: little when the data are good.
class CoefficientFit {
 public:
  explicit CoefficientFit(const LearnerSettings& settings);

  /// `input_inverse` is Φ⁻¹.
  void fit(Slices& slices, const Correlations& correlations, const PaddedMatrix& input_inverse,
           double noise_share, OrthonormalModel& model) noexcept;

  /// For a block that entered the correlations as this model's residuals, adds what its predictions
  /// would have added on average.
  void add_prediction(Slices& slices, const OrthonormalModel& model,
                      Correlations& correlations) noexcept;

  /// The weight of each S_k in H_0: b_k(0), or zero behind a dead time.
  [[nodiscard]] const Vector& first_values() const { return first_values_; }

 private:
  void form_values(Slices& slices, const OrthonormalModel& model, Index first_lag,
                   Index count) noexcept;
  void project(Slices& slices, const Correlations& correlations, OrthonormalModel& model,
               Index first_lag, Index count) noexcept;
  void invert_normal_matrix(Slices& slices, Index order, double noise_share) noexcept;

  PaddedMatrix impulse_;
  PaddedMatrix states_;
  PaddedMatrix values_;  // b_k(τ) in row k, for one stretch of lags
  Vector first_values_;
  PaddedMatrix normal_matrix_;  // and then its inverse
  PaddedMatrix solved_;         // laid out as the S_k are
  PaddedMatrix stretch_;        // of one input's sums
};

}  // namespace physmark::detail
