#pragma once

#include <cstdint>

#include "common/padded_matrix.hpp"

namespace physmark::detail {

/// 𝒲_k, the mean of rrᵀ over the residuals r = y − γ̂, the k-th weighted by k(k + 1) so that the
/// errors of early models fade. A residual costs 2·m² multiply-adds.
class NoiseEstimator {
 public:
  explicit NoiseEstimator(Index n_outputs) : covariance_(n_outputs, n_outputs) {}

  /// `count` is the number of residuals, with this one. At 1 the old estimate is dropped.
  void add_residual(const PaddedMatrix& residual, std::uint64_t count) noexcept {
    const double gain = 3.0 / (static_cast<double>(count) + 2.0);
    const Columns out = covariance_.out();
    const double* values = residual.column(0);
    for (Index j = 0; j < out.count; ++j) {
      double* column = out.data + j * out.stride;
      for (Index i = 0; i < out.length; i += Lane::kWidth) {
        const Lane product = Lane::load(values + i) * Lane::all(values[j]);
        multiply_add(Lane::all(gain), product, Lane::all(1.0 - gain) * Lane::load(column + i))
            .store(column + i);
      }
    }
  }

  void forget() noexcept { covariance_.set_zero(); }

  [[nodiscard]] const PaddedMatrix& covariance() const { return covariance_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    PaddedMatrix::serialize(self.covariance_, archive);
  }

 private:
  PaddedMatrix covariance_;
};

}  // namespace physmark::detail
