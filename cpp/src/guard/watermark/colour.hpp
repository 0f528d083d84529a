#pragma once

#include "common/dense.hpp"
#include "guard/watermark/model_response.hpp"

namespace physmark::detail {

/// Chooses the watermark's spectrum: the filter f, of L taps and unit energy, that its signs pass.
///
/// Along the watermark's direction, the echo's energy and the cost are both linear in the
/// autocorrelation of f. Their ratio is compared over a bank of resonators, and the filter moves a
/// part of the way to the best.
class ColourDesign {
 public:
  explicit ColourDesign(const Shape& shape);

  /// Begins a design along `direction`. Estimation error adds `error_energy` to the echo.
  void start(const ModelResponse& response, const Vector& direction, double error_energy) noexcept;
  /// Does about `allowance` multiply-adds. True once `colour` has been moved, or left alone. In
  /// that colour, `own_share` of the budget goes on the watermark, and the rest on the answer.
  bool advance(double own_share, Vector& colour, Index allowance) noexcept;
  /// The factor by which the latest move has changed the cost of the plant's answer.
  [[nodiscard]] double answer_growth() const { return answer_growth_; }

 private:
  Matrix bank_;  // a filter in each column
  Matrix bank_autocorrelations_;
  // By lag: what multiplies the filter's autocorrelation to give each.
  Vector echo_energy_;
  Vector answer_cost_;

  Vector autocorrelation_;
  Index position_ = 0;
  Index best_ = 0;
  double best_merit_ = 0.0;
  double answer_growth_ = 1.0;
};

}  // namespace physmark::detail
