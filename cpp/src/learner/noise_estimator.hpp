#pragma once

#include <cstdint>

#include "common/padded_matrix.hpp"

namespace physmark::detail {

/// 𝒲_k, the mean of rrᵀ over the residuals r = y − γ̂, the k-th weighted by k(k + 1) so that the
/// errors of early models fade.
///
/// Whatever γ̂ misses of the watermark's response is mistaken for noise, and a model far below the
/// plant's order misses much. So a second mean takes its γ̂ straight from the correlations H_τ.
/// Both can only err upwards, and the smaller is the estimate. A step costs 4·m² multiply-adds.
class NoiseEstimator {
 public:
  explicit NoiseEstimator(Index n_outputs) : modal_(n_outputs, n_outputs), direct_(modal_) {}

  /// `count` is the number of readings, with this one.
  void add_residuals(const PaddedMatrix& modal, const PaddedMatrix& direct,
                     std::uint64_t count) noexcept {
    const double gain = 3.0 / (static_cast<double>(count) + 2.0);
    blend(modal.column(0), gain, modal_.out());
    blend(direct.column(0), gain, direct_.out());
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

  PaddedMatrix modal_;
  PaddedMatrix direct_;
};

}  // namespace physmark::detail
