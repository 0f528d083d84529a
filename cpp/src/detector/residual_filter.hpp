#pragma once

#include <stdexcept>
#include <utility>

#include "common/dense.hpp"
#include "detector/linear_system.hpp"

namespace physmark::detail {

/// A steady Kalman filter that is told the watermark's sources ξ. Its residual is r = y − C x̄.
/// Each step calls `compare` or `skip`, and then `advance`.
class ResidualFilter {
 public:
  /// `predictor` leads from [ξ; r] to the next C x̄, and T r is white for T = `whitener`.
  ResidualFilter(LinearSystem predictor, Matrix whitener, Index n_sources)
      : predictor_(std::move(predictor)),
        whitener_(std::move(whitener)),
        input_(Vector::Zero(n_sources + n_outputs())),
        whitened_(Vector::Zero(whitener_.rows())) {
    if (predictor_.n_inputs() != input_.size() || whitener_.cols() != n_outputs()) {
      throw std::invalid_argument("The detector's matrices must agree in size.");
    }
  }

  Index n_outputs() const { return predictor_.n_outputs(); }

  /// Takes a reading, and returns T r.
  const Vector& compare(const double* y) noexcept {
    auto residual = input_.tail(n_outputs());
    predictor_.read(residual);
    residual = Eigen::Map<const Vector>(y, n_outputs()) - residual;
    whitened_.noalias() = whitener_.lazyProduct(residual);
    return whitened_;
  }
  /// In place of a missing reading, the filter goes on from its prediction.
  void skip() noexcept { input_.setZero(); }

  void advance(const Vector& sources) noexcept {
    input_.head(sources.size()) = sources;
    predictor_.advance(input_);
  }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.numbers(self.predictor_.state().data(), self.predictor_.n_states());
  }

 private:
  LinearSystem predictor_;
  Matrix whitener_;
  Vector input_, whitened_;
};

}  // namespace physmark::detail
