#pragma once

#include <cmath>
#include <cstdint>

#include "common/padded_matrix.hpp"
#include "common/products.hpp"
#include "learner/recency.hpp"

namespace physmark::detail {

/// 𝒲_k, the mean of rrᵀ over the residuals r = y − γ̂, the k-th weighted by k(k + 1) so that the
/// errors of early models fade.
///
/// Whatever γ̂ misses of the watermark's response is mistaken for noise, and a model far below the
/// plant's order misses much. So a second mean takes its γ̂ straight from the correlations H_τ.
/// Both can only err upwards, and the smaller is the estimate. A step costs 4·m² multiply-adds.
class NoiseEstimator {
 public:
  /// The weights stop growing after `memory` readings.
  explicit NoiseEstimator(Index n_outputs, std::uint64_t memory = UINT64_MAX)
      : memory_(memory), modal_(n_outputs, n_outputs), direct_(modal_) {}

  /// Takes a residual of each kind, padded to whole lanes, which follow `count` earlier ones.
  void add_residual(const double* modal, const double* direct, std::uint64_t count) noexcept {
    const double gain = recency_gain(count + 1, memory_);
    blend(modal, gain, modal_.out());
    blend(direct, gain, direct_.out());
  }

  /// Takes a residual of each kind for each of some readings, which follow `count` earlier ones.
  /// The residuals may be overwritten.
  void add_residuals(const Columns& modal, const Columns& direct, std::uint64_t count) noexcept {
    if (modal.count == 1) {
      add_residual(modal.data, direct.data, count);
    } else {
      blend_block(modal, count, modal_);
      blend_block(direct, count, direct_);
    }
  }

  void forget() noexcept {
    modal_.set_zero();
    direct_.set_zero();
  }

  [[nodiscard]] const PaddedMatrix& covariance() const {
    double excess = 0.0;  // of the modal mean, with each output in its own units
    for (Index i = 0; i < modal_.rows(); ++i) {
      const double both = modal_(i, i) + direct_(i, i);
      if (both > 0.0) excess += (modal_(i, i) - direct_(i, i)) / both;
    }
    return excess > 0.0 ? direct_ : modal_;
  }

  [[nodiscard]] const PaddedMatrix& modal() const { return modal_; }
  [[nodiscard]] const PaddedMatrix& direct() const { return direct_; }
  [[nodiscard]] bool takes_direct() const { return &covariance() == &direct_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    PaddedMatrix::serialize(self.modal_, archive);
    PaddedMatrix::serialize(self.direct_, archive);
  }

 private:
  /// mean ← (1 − gain)·mean + gain·rrᵀ, exactly symmetric.
  static void blend(const double* residual, double gain, Columns mean) noexcept {
    for (Index j = 0; j < mean.count; ++j) {
      double* column = mean.data + j * mean.stride;
      for (Index i = 0; i < mean.length; i += Lane::kWidth) {
        const Lane product = Lane::load(residual + i) * Lane::all(residual[j]);
        multiply_add(Lane::all(gain), product, Lane::all(1.0 - gain) * Lane::load(column + i))
            .store(column + i);
      }
    }
  }

  /// Many such blends as one product, with each residual scaled by the root of its final weight.
  void blend_block(const Columns& residuals, std::uint64_t count,
                   PaddedMatrix& mean) const noexcept {
    double kept = 1.0;  // by the later blends
    for (Index k = residuals.count - 1; k >= 0; --k) {
      const double gain = recency_gain(count + static_cast<std::uint64_t>(k) + 1, memory_);
      Eigen::Map<Vector>(residuals.column(k), residuals.length) *= std::sqrt(kept * gain);
      kept *= 1.0 - gain;
    }
    mean.assign(mean, kept);
    add_product({residuals.data, residuals.length, residuals.count, residuals.stride},
                {residuals.data, residuals.stride, 1}, mean.out());
  }

  std::uint64_t memory_;
  PaddedMatrix modal_;
  PaddedMatrix direct_;
};

}  // namespace physmark::detail
