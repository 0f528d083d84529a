#pragma once

#include "common/padded_matrix.hpp"
#include "learner/modal_model.hpp"

namespace physmark::detail {

/// Predicts the watermark's share of the next reading, γ̂ = Σ x_i, from one complex state for each
/// pole: x_i ← λ_i x_i + Ω_i φ. A step costs n·m·(p + 8) multiply-adds.
class ResponseFilter {
 public:
  ResponseFilter(Index n_outputs, Index order);

  void advance(const ModalModel& model, const Vector& watermark) noexcept;
  /// The same, given R_i φ in column i of `drive`.
  void advance(const ModalModel& model, const ConstColumns& drive) noexcept;
  /// Sets each x_i to Ω_i·s_i, where row i of `filtered` is s_i = Σ λ_i^τ φ_(k−τ−1).
  /// The prediction is left to the next `advance`.
  void restart(const ModalModel& model, const Eigen::MatrixXcd& filtered) noexcept;
  void forget() noexcept;

  [[nodiscard]] const PaddedMatrix& prediction() const { return prediction_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    PaddedMatrix::serialize(self.real_, archive);
    PaddedMatrix::serialize(self.imag_, archive);
    PaddedMatrix::serialize(self.prediction_, archive);
  }

 private:
  PaddedMatrix real_;  // of x_i, in column i
  PaddedMatrix imag_;
  PaddedMatrix drive_;  // R_i φ, in column i
  PaddedMatrix prediction_;
};

}  // namespace physmark::detail
