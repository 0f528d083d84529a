#pragma once

#include "common/dense.hpp"
#include "common/whitener.hpp"
#include "guard/identification/gram.hpp"
#include "guard/watermark/watermark.hpp"

namespace physmark::detail {

/// What a watermark adds to the cost of a step.
struct Spend {
  [[nodiscard]] double total() const { return fixed + response; }

  double fixed;       // whatever the model
  double response;    // the estimate of the remainder
  double error;       // its standard error
  double resolution;  // the least response that the rows could tell from none
};

/// Turns the 𝒳 of a fitted model into an estimate of the true spend, with its error.
///
/// An error in the watermark's weights passes through the plant as the plant's own noise does. So
/// it adds to the fitted 𝒳, on average, the base cost times (Σ φφᵀ)⁻¹ for each lag.
class SpendEstimate {
 public:
  SpendEstimate(const Shape& shape, const Matrix& cost);

  void measure_base_cost(const Gram& gram, const Matrix& cost) noexcept;
  void measure_uncertainty(const Gram& gram, const Matrix& cost, Index lags) noexcept;

  /// For a watermark of another colour than the rows'.
  void scale_uncertainty(double factor) noexcept { uncertainty_ *= factor; }

  /// The true response is taken to cost `unseen` times what the model shows.
  [[nodiscard]] Spend of(const Mix& mix, const Matrix& fitted_cost_matrix,
                         double unseen) const noexcept;

  [[nodiscard]] const Matrix& least_cost() const { return least_cost_; }
  /// tr(X_yy·Cov y).
  [[nodiscard]] double base_cost() const { return base_cost_; }
  /// (Σ φφᵀ)⁻¹: the covariance of one lag's weights, for each unit of noise.
  [[nodiscard]] const Matrix& uncertainty() const { return uncertainty_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.number(self.base_cost_);
  }

 private:
  Shape shape_;
  Matrix least_cost_;  // X_φφ − X_φy X_yy⁻¹ X_yφ, which 𝒳 is never below
  Whitener whitener_;
  Matrix uncertainty_;
  double base_cost_ = 0.0;
  double coherence_ = 1.0;  // Σ of squared autocorrelations: 1/m if white, `lags_` if one slow mode
  double lags_ = 1.0;
};

}  // namespace physmark::detail
