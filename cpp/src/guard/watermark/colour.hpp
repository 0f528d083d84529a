#pragma once

#include <cstdint>

#include "common/dense.hpp"
#include "common/lag_window.hpp"
#include "guard/identification/arx_model.hpp"
#include "guard/identification/gram.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// Chooses the watermark's spectrum: the filter f, of L taps and unit energy, that its signs pass.
///
/// Along the watermark's direction, the echo's energy and the cost are both linear in the
/// autocorrelation of f. Their ratio is compared over a bank of resonators, and the filter moves a
/// part of the way to the best. The work is done a slice on each step.
class ColourDesign {
 public:
  explicit ColourDesign(const Shape& shape);

  /// What a design rests on. None of it may change until the design is done.
  struct Given {
    const ArxModel& model;
    const Matrix& signature;  // the model's whitened watermark weights, stacked by lag
    const Gram& gram;
    const Matrix& cost;       // X
    const Vector& direction;  // z
    double weight_variance;   // of each whitened weight along z, were the rows' watermark white
    double slow_cost;         // of a white watermark along z, beyond what the model sees
    double budget;
  };

  void start() noexcept { phase_ = Phase::rows; }
  /// Does about `allowance` multiply-adds. True once `colour` has been moved, or left alone.
  bool advance(const Given& given, Vector& colour, Index allowance) noexcept;

  /// How much less the rows tell of the echo of this colour than of their own.
  [[nodiscard]] double novelty(const Vector& colour) noexcept;

  /// The power of a watermark of this colour, against a white one's, in its means over `steps`.
  static double slow_power(const Vector& colour, Index steps);

 private:
  enum class Phase : std::uint8_t { rows, echo, response, search };

  // Each does one piece and returns the work that it took.
  Index measure_rows(const Given& given) noexcept;
  Index measure_echo(const Given& given) noexcept;
  Index add_response(const Given& given) noexcept;
  void invert_rows(Index lags) noexcept;
  [[nodiscard]] double merit(ConstVectorRef autocorrelation, double budget) const;

  Shape shape_;
  Matrix bank_;  // a filter in each column
  Matrix bank_autocorrelations_;
  Phase phase_ = Phase::rows;
  Index position_ = 0;

  // By lag: what multiplies the filter's autocorrelation to give each.
  Vector uncertainty_;
  Vector echo_energy_;
  Vector cost_;

  Vector rows_;  // the autocorrelation of their watermark along z
  Vector work_;
  Vector signature_;  // along z
  LagWindow response_;
  Vector term_;
  Vector weighted_;
  Index small_terms_ = 0;
  Index best_ = 0;
  double best_merit_ = 0.0;
};

}  // namespace physmark::detail
