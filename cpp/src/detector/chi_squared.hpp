#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "common/dense.hpp"
#include "detector/gaussian_watermark.hpp"
#include "detector/linear_system.hpp"
#include "detector/residual_filter.hpp"

namespace physmark::detail {

/// The residual test of Mo and Sinopoli (2009). A Kalman filter that knows the watermark predicts
/// each reading, and g is the sum of ‖T r‖² over the last few residuals r = y − C x̄.
/// Allocates in the constructor only.
class ChiSquaredEngine {
 public:
  /// `predictor` and `whitener` are those of a `ResidualFilter`.
  ChiSquaredEngine(LinearSystem predictor, const GaussianWatermark& watermark, Matrix whitener,
                   Index window);

  Index n_outputs() const { return filter_.n_outputs(); }
  Index n_inputs() const { return watermark_.n_inputs(); }

  /// Takes y_k and returns φ_k, valid until the next call.
  std::span<const double> step(std::span<const double> y) noexcept;

  /// g. Zero until the window first fills, and NaN while it holds a bad reading.
  double statistic() const noexcept;
  std::uint64_t steps() const { return steps_; }
  std::uint64_t skipped() const { return skipped_; }

  void reseed(std::uint64_t seed) { watermark_.reseed(seed); }

  /// What changes from step to step; the model is not included.
  std::vector<std::byte> save_state() const;
  void restore_state(std::span<const std::byte> bytes);

 private:
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive);

  GaussianWatermark watermark_;
  ResidualFilter filter_;
  Vector squares_;           // ‖T r‖² of the window's steps, at the step's number modulo the window
  Index slot_ = 0;           // of the next step
  Index tainted_steps_ = 0;  // until the last bad reading has left the window
  std::uint64_t steps_ = 0;
  std::uint64_t skipped_ = 0;
};

}  // namespace physmark::detail
