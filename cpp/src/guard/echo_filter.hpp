#pragma once

#include <utility>

#include "common/dense.hpp"
#include "guard/echo.hpp"
#include "guard/history.hpp"
#include "guard/noise_scale.hpp"
#include "guard/predictor.hpp"
#include "guard/sensors.hpp"
#include "guard/wary_filter.hpp"

namespace physmark::detail {

/// The matched filter. w = Σ b_i φ_(k−i) is what the watermark should add to this reading, and
/// z = y − c − Σ a_i y_(k−i) is what came. Both lose a slow mean, which absorbs drift and a frozen
/// value, and are whitened. Then s = wᵀz/|w| and a = |w|. Costs m·(m + p)·lags multiply-adds.
///
/// The noise in s is judged from the prediction error along an older echo's direction. Real noise
/// is as large there as along w, but the missing echo of an attack is not taken for noise.
class EchoFilter {
 public:
  explicit EchoFilter(const Shape& shape);

  /// Predicts the next reading from the history so far.
  void predict(const History& history, const Sensors& sensors) noexcept;
  /// Compares the reading with that. `gain` is the share of the echo that is believed to come.
  Echo measure(const Sensors& sensors, double gain) noexcept;

  /// The last step's prediction of a channel: without the watermark, and the watermark's part.
  [[nodiscard]] double baseline(Index output) const {
    return baseline_[output] + mean_rest_[output] - mean_echo_[output];
  }
  [[nodiscard]] double echo(Index output) const { return echo_[output]; }

  [[nodiscard]] const Predictor& predictor() const { return predictor_; }
  /// Takes `predictor`, and leaves the old one in its place.
  void adopt(Predictor& predictor) noexcept { std::swap(predictor_, predictor); }
  /// Believes at most this share of the fitted echo.
  void doubt(double real_share) noexcept;
  void reset() noexcept;

  [[nodiscard]] const NoiseScale& noise() const { return noise_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    Predictor::serialize(self.predictor_, self.shape_, archive);
    NoiseScale::serialize(self.noise_, archive);
  }

 private:
  // Each costs a projection. A step with more channels missing gives no evidence.
  static constexpr Index kMostMissing = 4;

  void follow_shift(Index output, double shift) noexcept;
  bool whiten(const Sensors& sensors) noexcept;
  [[nodiscard]] double repeat_surprise(const Sensors& sensors) const noexcept;
  void project_out(Index output, Index earlier) noexcept;

  Shape shape_;
  Predictor predictor_;
  Vector baseline_;
  Vector echo_;
  Vector mean_rest_;
  Vector mean_echo_;
  Vector rest_;            // z
  Vector centred_echo_;    // w
  Vector white_rest_;      // Tᵀz
  Vector white_echo_;      // Tᵀw
  Matrix unseen_;          // an orthonormal basis of what the missing channels leave unknown
  Matrix old_directions_;  // unit echoes of recent steps
  Index oldest_ = 0;
  Index channels_heard_ = 0;
  // Sums over those channels.
  double unrest_ = 0.0;
  double steady_ = 0.0;
  double mean_age_ = 0.0;
  NoiseScale noise_;
  WaryFilter wary_;
};

}  // namespace physmark::detail
