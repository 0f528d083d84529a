#pragma once

#include <cstdint>

#include "common/dense.hpp"
#include "guard/identification/arx_model.hpp"
#include "guard/identification/dead_times.hpp"
#include "guard/identification/gram.hpp"
#include "guard/identification/sliced_cholesky.hpp"
#include "guard/screening/sensors.hpp"

namespace physmark::detail {

/// Least squares for each channel in turn, from its own past and the watermark alone, a slice on
/// each step.
///
/// The watermark's block of the Gram matrix is the same for all that share their dead times, so it
/// is factored once and projected out of every reading. The corrected Akaike criterion then picks a
/// channel's own lags. Most inputs reach a sensor at few lags or none, so each input's weights are
/// cut off where they stop being significant. Costs (p·L)²·(p + 3·m)·L/6 multiply-adds. The Gram
/// matrix must not change meanwhile.
class ChannelFit {
 public:
  explicit ChannelFit(const Shape& shape);

  /// Begins, if the rows allow a fit.
  void start(const Gram& gram) noexcept;
  [[nodiscard]] bool running() const { return phase_ != Phase::idle; }

  /// Does about `allowance` multiply-adds. True when that completes `result()`, for `channel()`.
  bool advance(const Gram& gram, const Sensors& sensors, const DeadTimes& dead_times,
               Index allowance) noexcept;
  ArxModel& result() { return result_; }
  [[nodiscard]] Index channel() const { return channel_; }

 private:
  enum class Phase : std::uint8_t { idle, next, shared, project, own, prune, solve };

  // Each does one piece and returns the work that it took.
  Index factor_shared_column(const Gram& gram) noexcept;
  Index take_next_channel(const Gram& gram, const Sensors& sensors,
                          const DeadTimes& dead_times) noexcept;
  Index project(const Gram& gram) noexcept;
  Index factor_own_column(const Gram& gram) noexcept;
  Index prune(const Gram& gram, const Sensors& sensors) noexcept;

  /// Cuts off one input's weights, and returns how many of its lags are left.
  Index prune_input(Index input, double weight_variance) noexcept;
  bool finish() noexcept;
  void enter(Phase phase, Index position = 0) noexcept;
  [[nodiscard]] Index shared_size() const { return 1 + lags_ * shape_.inputs; }
  /// The Gram line of a regressor among [1, φ_(k−1) … φ_(k−L)].
  [[nodiscard]] Index shared_line(Index j) const { return shared_lines_[j]; }
  /// What the watermark leaves unexplained of Σ y_(k−lag)·y_(k−other).
  [[nodiscard]] double unexplained(const Gram& gram, Index lag, Index other) const;

  Shape shape_;
  Phase phase_ = Phase::idle;
  Index position_ = 0;
  Index lags_ = 0;
  Index channel_ = 0;

  Alignment alignment_;
  Indices shared_lines_;
  bool factored_ = false;
  SlicedCholesky shared_;
  Matrix projections_;  // of the channel, at each lag, on the orthonormal shared regressors
  SlicedCholesky own_;
  double residual_ = 0.0;  // Σ e² with the own lags factored so far
  double best_residual_ = 0.0;
  double best_criterion_ = 0.0;
  Index own_lags_ = 0;
  Matrix own_weights_;     // one row
  Matrix shared_weights_;  // one row
  ArxModel result_;
};

}  // namespace physmark::detail
