#pragma once

#include "common/whitener.hpp"
#include "guard/identification/gram.hpp"
#include "guard/watermark/mix.hpp"

namespace physmark::detail {

/// The cost of a step in two parts: [y; φ]ᵀX[y; φ] = |root·[y; φ]|² + φᵀ·least·φ.
struct Cost {
  Cost(Matrix cost, Index n_outputs);

  Matrix matrix;  // X
  Matrix root;    // with a row for each output
  Matrix least;   // X_φφ − X_φy X_yy⁻¹ X_yφ, which needs no model
};

/// An estimate of the first of those parts: what the plant's answer to a watermark costs.
struct Spend {
  double cost;
  double error;       // its standard error
  double resolution;  // the least cost that could be told from none
};

/// Turns the cost of a fitted model's answer into an estimate of the true one.
///
/// An error in the watermark's weights passes through the plant as the plant's own noise does. So
/// it adds to that cost, on average, the base cost times (Σ φφᵀ)⁻¹ for each lag.
class SpendEstimate {
 public:
  explicit SpendEstimate(const Shape& shape)
      : shape_(shape),
        whitener_(shape.inputs),
        uncertainty_(Matrix::Zero(shape.inputs, shape.inputs)) {}

  /// Takes the rows of a model with so many `lags`.
  void measure(const Gram& gram, const Matrix& cost, Index lags) noexcept;
  /// `fitted` is what the model's answer to `mix` costs.
  [[nodiscard]] Spend of(const Mix& mix, double fitted) const noexcept;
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
  Whitener whitener_;
  Matrix uncertainty_;
  double base_cost_ = 0.0;
  double coherence_ = 1.0;  // Σ of squared autocorrelations: 1/m if white, `lags_` if one slow mode
  double lags_ = 1.0;
};

}  // namespace physmark::detail
