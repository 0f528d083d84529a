#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "common/dense.hpp"
#include "common/random_source.hpp"
#include "detector/linear_system.hpp"

namespace physmark::detail {

/// The residual test of Mo and Sinopoli (2009). A Kalman filter that knows the watermark predicts
/// each reading, and g is the sum of ‖T r‖² over the last few residuals r = y − C x̄.
/// The watermark is φ = z·ξ, with ξ standard normal. Allocates in the constructor only.
class ChiSquaredEngine {
 public:
  /// `predictor` leads from [ξ; r] to the next C x̄, `direction` is z, and `whitener` is T.
  ChiSquaredEngine(LinearSystem predictor, Vector direction, Matrix whitener, Index window,
                   std::optional<std::uint64_t> seed);

  Index n_outputs() const { return predictor_.n_outputs(); }
  Index n_inputs() const { return direction_.size(); }

  /// Takes y_k and returns φ_k, valid until the next call.
  std::span<const double> step(std::span<const double> y) noexcept;

  /// g. Zero until the window first fills, and NaN while it holds a bad reading.
  double statistic() const noexcept;
  std::uint64_t steps() const { return steps_; }
  std::uint64_t skipped() const { return skipped_; }

  void reseed(std::uint64_t seed) { random_ = RandomSource(seed, Stream::watermark); }

  /// What changes from step to step; the model is not included.
  std::vector<std::byte> save_state() const;
  void restore_state(std::span<const std::byte> bytes);

 private:
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive);

  LinearSystem predictor_;
  Vector direction_;
  Matrix whitener_;
  RandomSource random_;
  Vector predictor_input_, whitened_, watermark_;
  Vector squares_;           // ‖T r‖² of the window's steps, at the step's number modulo the window
  Index tainted_steps_ = 0;  // until the last bad reading has left the window
  std::uint64_t steps_ = 0;
  std::uint64_t skipped_ = 0;
};

}  // namespace physmark::detail
