#pragma once

#include <cstdint>
#include <vector>

#include "common/dense.hpp"
#include "common/whitener.hpp"
#include "guard/identification/arx_model.hpp"
#include "guard/identification/dead_times.hpp"
#include "guard/identification/gram.hpp"
#include "guard/identification/sliced_cholesky.hpp"
#include "guard/screening/sensors.hpp"

namespace physmark::detail {

/// Least squares for the model, a slice on each step.
///
/// With the regressors ordered by lag, one Cholesky factor of the Gram matrix gives the residual
/// covariance for every number of lags, and the corrected Akaike criterion picks one. Costs
/// ((m + p)·L)³/6 multiply-adds in all. The Gram matrix must not change meanwhile.
class ArxFit {
 public:
  explicit ArxFit(const Shape& shape);

  /// Begins a fit of at most `most_lags` lags over the living channels, if the rows allow one.
  void start(const Gram& gram, const Sensors& sensors, const DeadTimes& dead_times,
             Index most_lags) noexcept;
  void cancel() noexcept { phase_ = Phase::idle; }
  [[nodiscard]] bool running() const { return phase_ != Phase::idle; }

  /// Does about `allowance` multiply-adds. True when that completes `result()`.
  bool advance(const Gram& gram, Index allowance) noexcept;

  ArxModel& result() { return result_; }
  [[nodiscard]] const ArxModel& result() const { return result_; }
  /// Tᵀb_i of the last result, stacked by lag.
  [[nodiscard]] const Matrix& signature() const { return signature_; }
  /// The mean cos² between two unrelated echoes of the last result. Allocates.
  [[nodiscard]] double echo_overlap(const Matrix& watermark_covariance) const;

 private:
  enum class Phase : std::uint8_t { idle, factor, choose, whiten, solve, signature, energy };

  // Each does one piece and returns the work that it took.
  Index factor_column(const Gram& gram) noexcept;
  Index judge_lags(const Gram& gram) noexcept;
  Index whiten(const Gram& gram) noexcept;
  Index solve_regressor() noexcept;
  Index whiten_signature() noexcept;
  Index sum_energy(const Gram& gram) noexcept;

  bool finish(const Gram& gram) noexcept;
  void factor_covariance(const Matrix& residual, const Gram& gram, double scale) noexcept;
  void enter(Phase phase, Index position = 0) noexcept;
  [[nodiscard]] Index regressors_for(Index lags) const {
    return 1 + lags * (channels_ + shape_.inputs);
  }
  [[nodiscard]] Index source(Index i) const { return sources_[static_cast<std::size_t>(i)]; }

  Shape shape_;
  Phase phase_ = Phase::idle;
  Index position_ = 0;  // the next column or input of this phase

  Alignment alignment_;
  Index channels_ = 0;
  Index regressors_ = 0;
  std::vector<Index> sources_;  // the Gram line of each regressor, then of each channel's target
  Vector noise_floor_;          // the least variance that each channel's resolution allows

  SlicedCholesky factor_;
  Matrix residual_;  // Σ e·eᵀ with the regressors factored so far
  Index independent_ = 0;
  Index watermark_terms_ = 0;

  Matrix best_residual_;
  double best_criterion_ = 0.0;
  Index best_independent_ = 0;
  Index best_watermark_terms_ = 0;

  Whitener covariance_;
  Matrix solution_;  // one column of weights, over the channels, for each regressor
  Matrix signature_;
  Vector column_;
  double energy_ = 0.0;  // of the fitted echo, summed over the rows
  ArxModel result_;
};

}  // namespace physmark::detail
