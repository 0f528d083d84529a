#pragma once

#include "common/dense.hpp"
#include "common/slices.hpp"
#include "common/whitener.hpp"
#include "guard/identification/arx_model.hpp"
#include "guard/identification/dead_times.hpp"
#include "guard/identification/gram.hpp"
#include "guard/identification/sliced_cholesky.hpp"
#include "guard/screening/sensors.hpp"

namespace physmark::detail {

/// What a fit works on. Nothing else may change the rows or the workspace until it has ended.
struct FitData {
  const Gram& rows;
  const Sensors& sensors;
  const DeadTimes& dead_times;
  Vector& workspace;  // as large as a Gram matrix

  [[nodiscard]] bool usable(Index output) const {
    return !sensors.dead(output) && rows.covers(output);
  }
  /// Of a model with so many channels and inputs, as far as the rows allow; 0 if none.
  [[nodiscard]] Index lags(Index channels, Index inputs, Index most) const {
    const double spare = rows.effective_rows() - static_cast<double>(channels + 2);
    const double lags = (spare / kRowsPerRegressor - 1.0) / static_cast<double>(channels + inputs);
    if (channels == 0 || !(lags > 0.0)) return 0;
    return static_cast<Index>(std::min(lags, static_cast<double>(most)));
  }
  /// The variance of uniform rounding, which is the least that an innovation can have.
  [[nodiscard]] double rounding(Index output) const {
    return square(sensors.filter(output).resolution()) / 12.0;
  }
};

/// Least squares for the joint model, in slices.
///
/// With the regressors ordered by lag, one Cholesky factor of the Gram matrix gives the residual
/// covariance for every number of lags, and the corrected Akaike criterion picks one. Costs
/// ((m + p)·L)³/6 multiply-adds in all.
class ArxFit {
 public:
  explicit ArxFit(const Shape& shape);

  /// Fits at most `most_lags` lags over the living channels. If the rows allow no fit, the result
  /// does not exist.
  void run(Slices& slices, const FitData& data, Index most_lags) noexcept;

  ArxModel& result() { return result_; }
  [[nodiscard]] const ArxModel& result() const { return result_; }
  /// Tᵀb_i of the last result, stacked by lag.
  [[nodiscard]] const Matrix& signature() const { return signature_; }
  /// The mean cos² between two unrelated echoes of the last result. Allocates.
  [[nodiscard]] double echo_overlap(const Matrix& watermark_covariance) const;

 private:
  void choose_columns(const FitData& data, Index most_lags) noexcept;
  /// Takes the part of one more lag's regressors out of the residual.
  void explain(const SlicedCholesky& factor, Index lags) noexcept;
  void judge(const FitData& data, Index lags) noexcept;
  void measure_echo(Slices& slices, const Gram& gram) noexcept;

  [[nodiscard]] Index regressors(Index lags) const {
    return 1 + lags * (shape_.outputs + shape_.inputs);
  }
  /// Of the `columns_`. A channel that is left out has only zeros, and so gets no weights.
  [[nodiscard]] double product(const Gram& rows, Index i, Index j) const {
    return std::min(columns_[i], columns_[j]) < 0 ? 0.0 : rows(columns_[i], columns_[j]);
  }

  Shape shape_;
  Indices taps_;        // of each input
  Index channels_ = 0;  // that are alive
  Index lags_ = 0;      // the most that the rows allow
  Indices columns_;     // in a row: of each regressor, then of each target; −1 if left out

  // With the regressors that have been taken so far.
  Matrix residual_;  // Σ e·eᵀ
  Index independent_ = 0;
  Index watermark_terms_ = 0;
  Whitener covariance_;

  double best_criterion_ = 0.0;
  Index best_watermark_terms_ = 0;
  Matrix solution_;  // a column for each channel
  Matrix signature_;
  double energy_ = 0.0;  // of the fitted echo, summed over the rows
  ArxModel result_;
};

}  // namespace physmark::detail
