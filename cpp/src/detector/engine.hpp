#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "common/dense.hpp"
#include "common/padded_matrix.hpp"
#include "detector/gaussian_watermark.hpp"
#include "detector/linear_system.hpp"

namespace physmark::detail {

/// The Neyman-Pearson test for a known plant, on the last few readings stacked oldest first:
///   g = (y − γ)ᵀ 𝒲⁻¹ (y − γ) − yᵀ (𝒲 + 𝒰)⁻¹ y,
/// where γ is the plant's response to a white watermark φ = F ξ.
/// Allocates in the constructor only. A step costs one step of the plant and 2·(window·m)²
/// multiply-adds.
class DetectorEngine {
 public:
  /// `response` leads from ξ to γ. `decorrelator` is a T with T 𝒲 Tᵀ = I and
  /// T 𝒰 Tᵀ = diag(`signal_to_noise`); its width sets the window.
  DetectorEngine(LinearSystem response, const GaussianWatermark& watermark,
                 const Matrix& decorrelator, const Vector& signal_to_noise);

  Index n_outputs() const { return response_.n_outputs(); }
  Index n_inputs() const { return watermark_.n_inputs(); }

  /// Takes y_k and returns φ_k, valid until the next call.
  std::span<const double> step(std::span<const double> y) noexcept;

  /// g. Zero until the window first fills, and NaN while it holds a bad reading.
  double statistic() const { return statistic_; }
  std::uint64_t steps() const { return steps_; }
  std::uint64_t skipped() const { return skipped_; }

  void reseed(std::uint64_t seed) { watermark_.reseed(seed); }

  /// What changes from step to step; the model is not included.
  std::vector<std::byte> save_state() const;
  void restore_state(std::span<const std::byte> bytes);

 private:
  void push_reading(std::span<const double> y) noexcept;
  double likelihood_ratio() noexcept;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive);

  LinearSystem response_;
  GaussianWatermark watermark_;
  PaddedMatrix decorrelator_;  // T
  Vector replay_weight_;       // the diagonal of (I + T 𝒰 Tᵀ)⁻¹
  Matrix window_;              // the columns y and y − γ
  PaddedMatrix decorrelated_;  // T times the window
  Index tainted_steps_ = 0;    // until the last bad reading has left the window
  std::uint64_t steps_ = 0;
  std::uint64_t skipped_ = 0;
  double statistic_ = 0;
};

}  // namespace physmark::detail
