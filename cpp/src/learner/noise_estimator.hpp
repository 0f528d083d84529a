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

  /// Takes a residual of each kind for each of some readings, which follow `count` earlier ones.
  void add_residuals(const ConstColumns& modal, const ConstColumns& direct,
                     std::uint64_t count) noexcept {
    blend(modal, count, modal_.out());
    blend(direct, count, direct_.out());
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
  /// mean ← (1 − gain)·mean + gain·rrᵀ for each residual r in turn, exactly symmetric.
  static void blend(ConstColumns residuals, std::uint64_t count, Columns mean) noexcept {
    for (Index k = 0; k < residuals.count; ++k) {
      const double* residual = residuals.column(k);
      const double gain = 3.0 / (static_cast<double>(++count) + 2.0);
      for (Index j = 0; j < mean.count; ++j) {
        double* column = mean.column(j);
        const Lane factor = Lane::all(residual[j]);
        for (Index i = 0; i < mean.length; i += Lane::kWidth) {
          const Lane old = Lane::load(column + i);
          const Lane change = multiply_add(Lane::load(residual + i), factor, Lane() - old);
          multiply_add(Lane::all(gain), change, old).store(column + i);
        }
      }
    }
  }

  PaddedMatrix modal_;
  PaddedMatrix direct_;
};

}  // namespace physmark::detail
