#pragma once

#include "guard/watermark/model_response.hpp"

namespace physmark::detail {

/// Chooses the watermark's spectrum: the filter f, of L taps and unit energy, that its signs pass.
///
/// Along the watermark's direction, the echo's energy and the cost are both linear in the
/// autocorrelation of f. Their ratio is compared over a bank of resonators, and the filter moves a
/// part of the way to the best.
class ColourDesign {
 public:
  explicit ColourDesign(Index taps);

  /// Moves the colour of `mix`, of whose cost `own_share` is not the plant's answer. Estimation
  /// error adds `error_energy` to the echo. Returns the factor by which the answer's cost has
  /// changed.
  double improve(Mix& mix, const ModelResponse& response, double own_share,
                 double error_energy) noexcept;

 private:
  Matrix bank_;  // a filter in each column
  Matrix bank_autocorrelations_;
  Vector autocorrelation_, echo_energy_, answer_cost_;  // by lag
};

}  // namespace physmark::detail
