#pragma once

#include <cstdint>

#include "common/lag_window.hpp"
#include "common/padded_matrix.hpp"
#include "learner/long_horizon/prefetch.hpp"
#include "learner/long_horizon/spectral_correlator.hpp"
#include "learner/noise_estimator.hpp"
#include "learner/reading_weights.hpp"
#include "learner/settings.hpp"

namespace physmark::detail {

/// The sums S_τ = Σ y_t φ_(t−τ−1)ᵀ for many lags, and Φ = Σ φφᵀ, so that H_τ = S_τ Φ⁻¹.
///
/// The paper's estimate gives each step the same weight. This least-squares one gives more to the
/// steps whose watermark was larger in the direction at hand, which is less noisy.
/// Readings wait in a block until `catch_up`, and then enter these sums and the noise's means.
class LongCorrelations {
 public:
  explicit LongCorrelations(const LearnerSettings& settings);

  /// Each step calls one of these two, and then `add_watermark`.
  void add_reading(const PaddedMatrix& reading, const PaddedMatrix& residual) noexcept;
  void skip_reading() noexcept;
  void add_watermark(const Vector& watermark) noexcept { last_watermark_.matrix() = watermark; }

  void catch_up() noexcept;
  void forget_readings() noexcept;

  [[nodiscard]] Index lags() const { return lags_; }
  [[nodiscard]] Index n_inputs() const { return input_sums_.cols(); }
  [[nodiscard]] std::uint64_t count() const { return weights_.count; }
  /// Its second mean is of the readings themselves.
  [[nodiscard]] const NoiseEstimator& noise() const { return noise_; }
  /// The same with the readings that wait.
  [[nodiscard]] NoiseEstimator current_noise() const;

  /// Column τ is the part of S_τ for one input, up to `lags`. The caller is about to read it all.
  [[nodiscard]] ConstColumns sums(Index input, Index lags) const {
    const ConstColumns part = sums_.in().slice(input * lags_, lags);
    prefetch(part);
    return part;
  }
  /// Φ.
  [[nodiscard]] const PaddedMatrix& input_sums() const { return input_sums_; }

  [[nodiscard]] double noise_factor() const { return weights_.noise_factor(); }

  /// The watermarks before the newest reading, newest first.
  [[nodiscard]] const LagWindow& history() const { return history_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive, std::uint64_t steps) {
    ReadingWeights::serialize(self.weights_, archive, steps);
    PaddedMatrix::serialize(self.sums_, archive);
    PaddedMatrix::serialize(self.input_sums_, archive);
    PaddedMatrix::serialize(self.last_watermark_, archive);
    LagWindow::serialize(self.history_, 0, LearnerSettings::kHistoryInLags * self.lags_, archive);
    NoiseEstimator::serialize(self.noise_, archive);
    archive.integer(self.waiting_, Index{0}, self.block_.cols() - 1);
    archive.integer(self.used_, Index{0}, self.waiting_);
    serialize_columns(self.block_, self.waiting_, archive);
    serialize_columns(self.used_readings_, self.used_, archive);
    serialize_columns(self.used_residuals_, self.used_, archive);
    serialize_columns(self.used_watermarks_, self.used_, archive);
    archive.require(self.count() + self.used_ <= steps, "more readings wait than can have come");
  }

 private:
  template <class Values, class Archive>
  static void serialize_columns(Values& values, Index count, Archive& archive) {
    for (Index k = 0; k < count; ++k) {
      archive.numbers(values.column(k), static_cast<std::size_t>(values.rows()));
    }
  }

  void end_reading() noexcept;

  Index lags_;
  double fading_rate_;  // for each step
  SpectralCorrelator correlator_;
  PaddedMatrix sums_;
  PaddedMatrix input_sums_;
  NoiseEstimator noise_;
  ReadingWeights weights_;

  PaddedMatrix last_watermark_;
  LagWindow history_;

  // What waits, oldest first.
  PaddedMatrix block_;  // a reading for each step; zero for one that was skipped
  Index waiting_ = 0;
  PaddedMatrix used_readings_;  // these three leave out the skipped steps
  PaddedMatrix used_residuals_;
  PaddedMatrix used_watermarks_;
  Index used_ = 0;
};

}  // namespace physmark::detail
