#pragma once

#include <span>
#include <vector>

#include "common/dense.hpp"
#include "common/lag_window.hpp"
#include "common/whitener.hpp"
#include "guard/identification/gram.hpp"
#include "guard/identification/lattice.hpp"
#include "guard/screening/frame_mean.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {

/// The standard errors by which a cost must stand out to be believed. Fitted on random plants under
/// a budget.
inline constexpr double kOverspendErrors = 2.0;
/// What an input of unit variance is assumed to do until it is measured, over what all the noise
/// does. Fitted on slow modes.
inline constexpr double kAssumedSlowGain = 2.0;

/// The cost of a response that is too slow for the model's lags to show.
///
/// Such a response passes through the same slow modes as a sensor's slow noise. So it costs that
/// noise's variance, times the watermark's share in the innovation of the sensor's long means. That
/// share is known only after many of them. Within its confidence interval, the guard assumes that
/// an input of unit variance does at least as much as all the noise.
class SlowCost {
 public:
  explicit SlowCost(const Shape& shape);

  /// Takes the signals of a frame, as EchoScan does.
  void add(std::span<const double> signals) noexcept;
  /// Starts afresh, for frames of this many steps.
  void set_hold(Index hold) noexcept;

  /// Finds how much of each sensor's cost is slow, and the estimates' errors.
  void prepare(const Gram& gram, const Matrix& cost) noexcept;
  /// For a white watermark of covariance `root`·`root`ᵀ.
  [[nodiscard]] double of(ConstMatrixRef root) noexcept;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.numbers(self.products_);
    archive.numbers(self.watermark_energy_);
    archive.number(self.means_);
  }

 private:
  Shape shape_;
  FrameMean mean_;
  double assumed_gain_ = kAssumedSlowGain;
  Index frames_ = 0;
  std::vector<Lattice> whiteners_;
  LagWindow watermarks_;     // the last few long means
  Vector recent_;            // their mean, v
  Matrix products_;          // Σ v·e, with a column for each sensor's innovation e
  Matrix watermark_energy_;  // Σ v·vᵀ
  double means_ = 0.0;       // in those sums

  Vector slow_variance_;  // weighted by the cost
  Whitener whitener_;
  Vector whitened_;
  Vector gain_;
  Vector share_;
};

}  // namespace physmark::detail
