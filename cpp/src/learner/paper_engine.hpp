#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <variant>

#include "common/checkpoint.hpp"
#include "common/watermark_design.hpp"
#include "learner/design_matrices.hpp"
#include "learner/drive_forecast.hpp"
#include "learner/echo_probe.hpp"
#include "learner/estimates.hpp"
#include "learner/excitation.hpp"
#include "learner/likelihood_ratio.hpp"
#include "learner/long_horizon/long_horizon.hpp"
#include "learner/modal_model.hpp"
#include "learner/operating_point.hpp"
#include "learner/reading_gate.hpp"
#include "learner/response_filter.hpp"
#include "learner/settings.hpp"
#include "learner/short_horizon.hpp"
#include "learner/statistic_tally.hpp"
#include "physmark/learner.hpp"

namespace physmark::detail {

/// The paper's on-line learner: reading → correlations → poles → residues → design → watermark,
/// with the statistic beside it. See physmark::Learner for what each method means.
///
/// A step costs O(n·m·p + m²), and a refit O(n·m·p·(n + m + p) + n³ + m³ + p³). A long
/// horizon of N lags adds O(N·m·p·(n + log N) + N²·n) to a refit.
/// Allocates in the constructor only.
class PaperEngine {
 public:
  PaperEngine(LearnerSettings settings, std::optional<std::uint64_t> seed);

  std::span<const double> step(std::span<const double> y) noexcept;
  void freeze() noexcept;
  [[nodiscard]] LearnerReport check() const;

  void reseed(std::uint64_t seed) { excitation_.reseed(seed); }

  [[nodiscard]] const LearnerSettings& settings() const { return settings_; }
  [[nodiscard]] Index n_outputs() const { return settings_.n_outputs; }
  [[nodiscard]] Index n_inputs() const { return settings_.n_inputs; }
  [[nodiscard]] Index order() const { return settings_.order; }
  [[nodiscard]] LearnerProgress progress() const;
  [[nodiscard]] double statistic() const { return statistic_; }
  [[nodiscard]] double spend() const;

  [[nodiscard]] Matrix covariance() const { return watermark_covariance(variance_); }
  [[nodiscard]] Matrix optimal_covariance() const { return watermark_covariance(0.0); }
  [[nodiscard]] Matrix noise_covariance() const;
  [[nodiscard]] MarkovEstimate markov() const;
  [[nodiscard]] Eigen::VectorXcd poles() const;
  /// The Ω_i, side by side.
  [[nodiscard]] Eigen::MatrixXcd residues() const;
  [[nodiscard]] DesignEstimates design() const;

  /// All but the settings.
  void write(CheckpointWriter& writer) const;
  void read(CheckpointReader& reader);

 private:
  friend struct LearnerStages;  // the benchmark, which times each stage alone

  ReadingGate::Verdict screen(std::span<const double> y) noexcept;
  void learn(ReadingGate::Verdict verdict) noexcept;
  void start_over() noexcept;
  void refit() noexcept;
  void redesign() noexcept;
  void test() noexcept;
  void draw_watermark() noexcept;
  void forecast() noexcept;
  [[nodiscard]] double variance_at(std::uint64_t step) const noexcept;

  /// work(horizon), for whichever kind this learner has. Unlike std::visit, it cannot throw.
  template <class Self, class Work>
  static decltype(auto) with_horizon(Self& self, const Work& work) {
    if (auto* horizon = std::get_if<ShortHorizon>(&self.horizon_)) return work(*horizon);
    return work(*std::get_if<LongHorizon>(&self.horizon_));
  }

  [[nodiscard]] Matrix watermark_covariance(double variance) const;
  [[nodiscard]] NoiseEstimator current_noise() const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive);

  LearnerSettings settings_;
  std::optional<OperatingPoint> operating_point_;  // with `center`
  ReadingGate gate_;
  std::variant<ShortHorizon, LongHorizon> horizon_;
  ModalModel model_;
  DesignMatrices design_matrices_;
  WatermarkDesigner designer_;
  LikelihoodRatio likelihood_ratio_;
  Excitation excitation_;
  DriveForecast forecast_;
  ResponseFilter filter_;
  EchoProbe probe_;  // this and the tallies serve `check` alone
  StatisticTally learning_tally_;
  StatisticTally frozen_tally_;  // apart, since exploration changes the statistic's distribution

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
