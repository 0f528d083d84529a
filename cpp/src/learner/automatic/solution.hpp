#pragma once

#include "common/padded_matrix.hpp"
#include "common/whitener.hpp"
#include "learner/automatic/orthonormal_model.hpp"
#include "learner/settings.hpp"

namespace physmark::detail {

/// A covariance and its factors.
struct Factorized {
  explicit Factorized(Index size) : covariance(size, size), whitener(size), whitening(size, size) {}

  /// Call after writing `covariance`. Returns false if it is singular.
  bool factorize() noexcept {
    whitener.input().assign(covariance);
    const bool regular = whitener.factorize() > 0.0;
    for (Index j = 0; j < whitening.cols(); ++j) {
      for (Index i = j; i < whitening.rows(); ++i) whitening(i, j) = whitener.factor()(j, i);
    }
    return regular;
  }
  [[nodiscard]] double cost() const {
    const auto size = static_cast<double>(whitening.stride());
    return size * size * (size + 40.0);
  }

  PaddedMatrix covariance;
  Whitener whitener;
  PaddedMatrix whitening;  // Tᵀ, which is zero above its diagonal
};

/// All that a refit produces. One is in force while the next is being made.
struct Solution {
  explicit Solution(const LearnerSettings& settings)
      : model(settings.n_outputs, settings.n_inputs, settings.order, settings.lags / 2),
        noise(settings.n_outputs),
        detection(settings.n_inputs, settings.n_inputs),
        cost(detection),
        direction(settings.n_inputs, 1),
        watermark(settings.n_inputs),
        watermark_root(detection),
        learning{PaddedMatrix(settings.n_outputs, settings.n_outputs),
                 Whitener(settings.n_outputs)},
        frozen(learning) {}

  /// What the test expects of replayed readings.
  struct Replay {
    PaddedMatrix response;  // 𝒰
    Whitener readings;      // 𝒲 + 𝒰

    void factorize(const PaddedMatrix& noise) noexcept {
      readings.input().assign(noise);
      readings.input().add(response);
      readings.factorize();
    }
  };

  /// Call after writing `watermark.covariance`. Returns false if it is singular.
  bool factorize_watermark() noexcept;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.flag(self.valid);
    if (!self.valid) return;
    archive.flag(self.sets_watermark);
    OrthonormalModel::serialize(self.model, archive);
    for (auto* matrix :
         {&self.noise.covariance, &self.detection, &self.cost, &self.direction,
          &self.watermark.covariance, &self.learning.response, &self.frozen.response}) {
      PaddedMatrix::serialize(*matrix, archive);
    }
    archive.number(self.prediction_noise);
    archive.number(self.frozen_noise);
    archive.number(self.bias);
    archive.number(self.duration);
    if constexpr (Archive::kReading) {
      archive.require(self.model.order() > 0, "the model has no poles");
      archive.require(self.factorize_watermark(), "the watermark's covariance is singular");
      self.noise.factorize();
      self.learning.factorize(self.noise.covariance);
      self.frozen.factorize(self.noise.covariance);
    }
  }

  bool valid = false;
  bool sets_watermark = false;  // false while the soft start does
  OrthonormalModel model;
  Factorized noise;        // 𝒲
  PaddedMatrix detection;  // 𝒫
  PaddedMatrix cost;       // 𝒳, with its margins
  PaddedMatrix direction;  // z
  Factorized watermark;    // U, with the exploration
  PaddedMatrix watermark_root;
  Replay learning;                // under U
  Replay frozen;                  // under zzᵀ
  double prediction_noise = 1.0;  // the share of γ̂ that is noise
  double frozen_noise = 1.0;      // the same for the measured echo of z
  double bias = 0.0;              // that the noise in γ̂ gives the statistic under U
  double duration = 1.0;          // the mean lifetime of the echo's energy, in steps
};

}  // namespace physmark::detail
