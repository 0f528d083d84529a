#pragma once

#include "common/dense.hpp"
#include "guard/identification/arx_model.hpp"
#include "guard/screening/history.hpp"
#include "guard/screening/sensors.hpp"

namespace physmark::detail {

/// Runs an ARX model along the readings. w = Σ b_i φ_(k−i) is what the watermark should add to this
/// reading, and the residual z = y − c − Σ a_i y_(k−i) is what came. Both lose a slow mean, which
/// absorbs drift and a frozen value, and are whitened. Costs m·(m + p)·lags multiply-adds.
///
/// The proof of life rests on this: z, and whether it is `usable`, follow from the readings and the
/// models alone. Nothing that depends on the watermark may reach them.
class Predictor {
 public:
  explicit Predictor(const Shape& shape);

  /// Compares this step's reading with the past, and adds it to the history.
  void update(const SensorView& sensors, const LagWindow& watermarks) noexcept;

  /// Whether this step has a residual, and gaps are far enough behind for it to be sound.
  [[nodiscard]] bool usable() const { return usable_; }
  [[nodiscard]] const Vector& residual() const { return white_residual_; }
  [[nodiscard]] const Vector& echo() const { return white_echo_; }

  [[nodiscard]] const History& history() const { return history_; }
  [[nodiscard]] bool settled(Index lags) const { return gaps_.settled(lags); }

  [[nodiscard]] const ArxModel& model() const { return model_; }
  /// Takes `model`, and leaves the old one in its place, which may have been `proved`. Give the
  /// watermarks if they are held levels, which the two models may weigh differently too.
  void adopt(ArxModel& model, bool proved = false,
             const LagWindow* held_watermarks = nullptr) noexcept;
  /// Drops the model, and goes on from the history of `other`.
  void restart_from(const Predictor& other) noexcept;
  /// Drops the model and the history.
  void forget() noexcept;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    ArxModel::serialize(self.model_, self.shape_, archive);
  }

 private:
  void add_level(double sign, const LagWindow* held_watermarks) noexcept;
  void add_response_to(Index output, double level) noexcept;
  void predict(const LagWindow& watermarks) noexcept;
  bool whiten(const SensorView& sensors) noexcept;
  void project_out(Index output, Index earlier) noexcept;
  void record(const SensorView& sensors) noexcept;

  Shape shape_;
  ArxModel model_;
  History history_;
  GapTracker gaps_;
  bool usable_ = false;
  Vector delayed_;   // the recent watermarks, each input by its dead time
  Vector baseline_;  // c + Σ a_i y_(k−i)
  Vector echo_;
  Vector mean_residual_;
  Vector mean_echo_;
  double mean_age_ = 0.0;
  double recent_size_ = 0.0;  // the mean energy of z over the last few steps, against the usual
  Vector white_residual_;     // Tᵀz
  Vector white_echo_;         // Tᵀw
  Matrix unseen_;             // an orthonormal basis of what the missing channels leave unknown
};

}  // namespace physmark::detail
