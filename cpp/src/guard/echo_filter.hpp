#pragma once

#include <utility>

#include "common/dense.hpp"
#include "guard/history.hpp"
#include "guard/predictor.hpp"
#include "guard/sensors.hpp"

namespace physmark::detail {

/// One step's look for the watermark, in units of the predictor's error.
struct Echo {
  bool measured = false;
  double expected = 0.0;  // a: the mean of `heard` if the readings are true and the model is right
  double heard = 0.0;     // s: its mean is zero for readings made without knowledge of φ
  double variance = 1.0;  // of the noise in `heard`, judged from earlier steps
  double overlap = 0.0;   // cos² of the angle between this echo and an unrelated one
  double error = 0.0;     // the mean square of the prediction error over the channels
};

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
  void predict(const History& history) noexcept;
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
  void reset() noexcept;

  /// The noise variance over the last few hundred steps, bursts aside.
  [[nodiscard]] double usual_variance() const { return usual_variance_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    Predictor::serialize(self.predictor_, self.shape_, archive);
    archive.number(self.usual_variance_);
  }

 private:
  // Each costs a projection. A step with more channels missing gives no evidence.
  static constexpr Index kMostMissing = 4;

  bool whiten(const Sensors& sensors) noexcept;
  void project_out(Index output, Index earlier) noexcept;
  void judge_noise(double noise_squared, double expected) noexcept;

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
  double mean_age_ = 0.0;
  double recent_error_ = 1.0;
  double recent_variance_ = 1.0;
  double usual_variance_ = 1.0;
};

}  // namespace physmark::detail
