#pragma once

#include <algorithm>
#include <cstdlib>

#include "common/dense.hpp"
#include "guard/identification/arx_model.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// 𝒫 = Σ g_τᵀg_τ, where g is the whitened echo of a sign that has passed the watermark's filter.
/// It includes the estimation error. Each step does one input's share.
class EchoMatrix {
 public:
  explicit EchoMatrix(const Shape& shape)
      : shape_(shape),
        filtered_(Matrix::Zero(2 * shape.lags * shape.outputs, shape.inputs)),
        result_(Matrix::Zero(shape.inputs, shape.inputs)) {}

  void start() noexcept { input_ = 0; }
  /// True once `result()` is complete. The arguments must not change meanwhile.
  bool advance(const ArxModel& model, const Matrix& signature, const Vector& colour) noexcept {
    const Index rows = model.lags * shape_.outputs;
    auto echo = filtered_.col(input_);
    echo.setZero();
    for (Index lag = 0; lag < colour.size(); ++lag) {
      echo.segment(lag * shape_.outputs, rows) += colour[lag] * signature.col(input_).head(rows);
    }
    for (Index j = 0; j <= input_; ++j) {
      // Each echo is stored from its own dead time on.
      const Index later = (model.dead_times[j] - model.dead_times[input_]) * shape_.outputs;
      const Index common = std::max<Index>(echo.size() - std::abs(later), 0);
      result_(j, input_) = result_(input_, j) =
          later > 0 ? echo.tail(common).dot(filtered_.col(j).head(common))
                    : echo.head(common).dot(filtered_.col(j).tail(common));
    }
    return ++input_ == shape_.inputs;
  }
  [[nodiscard]] const Matrix& result() const { return result_; }

 private:
  Shape shape_;
  Index input_ = 0;
  Matrix filtered_;  // g, stacked by lag
  Matrix result_;
};

}  // namespace physmark::detail
