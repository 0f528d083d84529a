#pragma once

#include <utility>

#include "common/dense.hpp"
#include "guard/detection/echo.hpp"
#include "guard/detection/noise_variance.hpp"
#include "guard/detection/robust_filter.hpp"
#include "guard/identification/arx_model.hpp"
#include "guard/screening/history.hpp"
#include "guard/screening/sensors.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

/// The matched filter. w = Σ b_i φ_(k−i) is what the watermark should add to this reading, and
/// z = y − c − Σ a_i y_(k−i) is what came. Both lose a slow mean, which absorbs drift and a frozen
/// value, and are whitened. Then s = wᵀz/|w| and a = |w|. Costs m·(m + p)·lags multiply-adds.
///
/// The noise in s is judged from the prediction error along an older echo's direction. Real noise
/// is as large there as along w, but the missing echo of an attack is not taken for noise.
class MatchedFilter {
 public:
  explicit MatchedFilter(const Shape& shape);

  /// Predicts the next reading from the history so far.
  void predict(const History& history, const Sensors& sensors) noexcept;
  /// Compares the reading with that. `gain` is the share of the echo that is believed to come.
  Echo measure(const Sensors& sensors, double gain) noexcept;

  /// The last step's prediction of a channel: without the watermark, and the watermark's part.
  [[nodiscard]] double baseline(Index output) const {
    return baseline_[output] + mean_residual_[output] - mean_echo_[output];
  }
  [[nodiscard]] double echo(Index output) const { return echo_[output]; }

  [[nodiscard]] const ArxModel& model() const { return model_; }
  /// Takes `model`, and leaves the old one in its place.
  void adopt(ArxModel& model) noexcept { std::swap(model_, model); }
  /// Believes at most this share of the fitted echo.
  void doubt(double shrinkage) noexcept;
  void reset() noexcept;

  [[nodiscard]] const NoiseVariance& noise() const { return noise_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    ArxModel::serialize(self.model_, self.shape_, archive);
    NoiseVariance::serialize(self.noise_, archive);
  }

 private:
  void absorb_shift(Index output, double shift) noexcept;
  bool whiten(const Sensors& sensors) noexcept;
  [[nodiscard]] double repeat_surprise(const Sensors& sensors) const noexcept;
  void project_out(Index output, Index earlier) noexcept;

  Shape shape_;
  ArxModel model_;
  Vector baseline_;
  Vector echo_;
  Vector mean_residual_;
  Vector mean_echo_;
  Vector residual_;        // z
  Vector centred_echo_;    // w
  Vector white_residual_;  // Tᵀz
  Vector white_echo_;      // Tᵀw
  Matrix unseen_;          // an orthonormal basis of what the missing channels leave unknown
  Matrix old_directions_;  // unit echoes of recent steps
  Index oldest_ = 0;
  Index channels_present_ = 0;
  // Sums over those channels.
  double transient_ = 0.0;
  double steady_ = 0.0;
  double mean_age_ = 0.0;
  NoiseVariance noise_;
  RobustFilter robust_;
};

}  // namespace physmark::detail
