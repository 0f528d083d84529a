#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "common/watermark_design.hpp"
#include "learner/design_matrices.hpp"
#include "learner/drive_forecast.hpp"
#include "learner/excitation.hpp"
#include "learner/hankel_fit.hpp"
#include "learner/likelihood_ratio.hpp"
#include "learner/markov_estimator.hpp"
#include "learner/modal_model.hpp"
#include "learner/noise_estimator.hpp"
#include "learner/reading_backlog.hpp"
#include "learner/reading_gate.hpp"
#include "learner/response_filter.hpp"
#include "learner/root_tracker.hpp"
#include "learner/settings.hpp"
#include "physmark/learner.hpp"

namespace physmark::detail {

/// The paper's on-line learner: reading → correlations → poles → residues → design → watermark,
/// with the statistic beside it. See physmark::Learner for what each method means.
///
/// A step costs O(n·m·p + m²), and a refit O(n·m·p·(n + m + p) + n³ + m³ + p³).
/// Allocates in the constructor only.
class LearnerEngine {
 public:
  explicit LearnerEngine(const LearnerOptions& options);

  std::span<const double> step(std::span<const double> y) noexcept;
  void freeze() noexcept;

  /// Starts a new watermark stream, so that copies of one learner make independent runs.
  void reseed(std::uint64_t seed) { excitation_.reseed(seed); }

  [[nodiscard]] const LearnerSettings& settings() const { return settings_; }
  [[nodiscard]] Index n_outputs() const { return settings_.n_outputs; }
  [[nodiscard]] Index n_inputs() const { return settings_.n_inputs; }
  [[nodiscard]] Index order() const { return settings_.order; }
  [[nodiscard]] bool frozen() const { return frozen_; }
  [[nodiscard]] std::uint64_t steps() const { return steps_; }
  [[nodiscard]] std::uint64_t skipped() const { return gate_.skipped(); }
  [[nodiscard]] std::optional<std::uint64_t> fit_age() const {
    return fitted_ ? std::optional(fit_age_) : std::nullopt;
  }
  [[nodiscard]] double statistic() const { return statistic_; }
  [[nodiscard]] double spend() const;

  // Row-major copies.
  [[nodiscard]] std::vector<double> covariance() const;
  [[nodiscard]] std::vector<double> optimal_covariance() const;
  [[nodiscard]] std::vector<double> noise_covariance() const;
  [[nodiscard]] std::vector<double> markov() const;
  [[nodiscard]] std::vector<std::complex<double>> poles() const;
  [[nodiscard]] std::vector<std::complex<double>> residues() const;

  // As of the last refit: 𝒫 and 𝒳, then 𝒲 and 𝒰.
  [[nodiscard]] const DesignMatrices& design_matrices() const { return design_matrices_; }
  [[nodiscard]] const LikelihoodRatio& likelihood_ratio() const { return likelihood_ratio_; }

  [[nodiscard]] std::vector<std::byte> to_checkpoint() const;
  static LearnerEngine from_checkpoint(std::span<const std::byte> bytes);

 private:
  friend struct LearnerStages;  // the benchmark, which times each stage alone

  void take_reading(std::span<const double> y) noexcept;
  void catch_up() noexcept;
  void start_over() noexcept;
  void refit() noexcept;
  void redesign() noexcept;
  void draw_watermark() noexcept;
  void forecast() noexcept;
  [[nodiscard]] double variance_at(std::uint64_t step) const noexcept;
  [[nodiscard]] double exploration_variance(std::uint64_t steps) const noexcept;

  /// read(markov, noise), for estimators that have learned from the backlog too.
  template <class Read>
  auto with_current_estimators(const Read& read) const {
    if (backlog_.empty()) return read(markov_, noise_);
    MarkovEstimator markov = markov_;
    NoiseEstimator noise = noise_;
    ReadingBacklog(backlog_).hand_over(markov, noise);
    return read(markov, noise);
  }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive);
  template <class Self, class Archive>
  static void serialize_backlog(Self& self, Archive& archive);

  LearnerSettings settings_;
  ReadingGate gate_;
  ReadingBacklog backlog_;
  MarkovEstimator markov_;
  NoiseEstimator noise_;
  HankelFit hankel_;
  RootTracker roots_;
  ModalModel model_;
  DesignMatrices design_matrices_;
  WatermarkDesigner designer_;
  LikelihoodRatio likelihood_ratio_;
  Excitation excitation_;
  DriveForecast forecast_;
  ResponseFilter filter_;

  PaddedMatrix reading_;
  PaddedMatrix residual_;  // the reading less the model's prediction
  std::uint64_t steps_ = 0;
  std::uint64_t fit_age_ = 0;
  bool fitted_ = false;
  bool frozen_ = false;
  double variance_;  // ε of the last watermark: U_k = U_(k,*) + εI
  double statistic_ = 0.0;
};

}  // namespace physmark::detail
