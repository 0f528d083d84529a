#pragma once

#include <complex>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "common/checkpoint.hpp"
#include "common/random_source.hpp"
#include "learner/automatic/change_test.hpp"
#include "learner/automatic/record.hpp"
#include "learner/automatic/refit.hpp"
#include "learner/automatic/soft_start.hpp"
#include "learner/automatic/solution.hpp"
#include "learner/echo_probe.hpp"
#include "learner/estimates.hpp"
#include "learner/noise_estimator.hpp"
#include "learner/operating_point.hpp"
#include "learner/reading_gate.hpp"
#include "learner/settings.hpp"
#include "learner/statistic_tally.hpp"
#include "physmark/learner.hpp"

namespace physmark::detail {

/// The default learner: the paper's stages over a horizon and an order that it chooses, in any
/// units, with its exploration inside the budget. docs/learner-method.md gives the method.
///
/// A step costs O(n·m·p + m² + p²), and a slice of the refit. Allocates in the constructor only.
class AutomaticEngine {
 public:
  AutomaticEngine(LearnerSettings settings, std::optional<std::uint64_t> seed);

  std::span<const double> step(std::span<const double> y) noexcept;
  void freeze() noexcept;
  [[nodiscard]] LearnerReport check() const;
  void reseed(std::uint64_t seed) { random_ = RandomSource(seed, Stream::watermark); }

  [[nodiscard]] const LearnerSettings& settings() const { return settings_; }
  [[nodiscard]] LearnerProgress progress() const;
  [[nodiscard]] double statistic() const { return statistic_; }
  [[nodiscard]] double spend() const;

  [[nodiscard]] Matrix covariance() const;
  [[nodiscard]] Matrix optimal_covariance() const;
  [[nodiscard]] Matrix noise_covariance() const { return noise_.modal().matrix(); }
  [[nodiscard]] MarkovEstimate markov() const;
  [[nodiscard]] Eigen::VectorXcd poles() const;
  [[nodiscard]] Eigen::MatrixXcd residues() const;
  [[nodiscard]] DesignEstimates design() const;

  void write(CheckpointWriter& writer) const;
  void read(CheckpointReader& reader);

 private:
  bool screen(std::span<const double> y) noexcept;
  void test() noexcept;
  void learn(bool usable) noexcept;
  bool learn_reading() noexcept;
  void update_noise() noexcept;
  void end_block() noexcept;
  void start_over() noexcept;
  void draw_watermark() noexcept;
  void predict() noexcept;

  /// Whether the soft start sizes the watermark.
  [[nodiscard]] bool starting() const {
    return !solution_.valid || !(solution_.sets_watermark || frozen_);
  }
  [[nodiscard]] bool records_residuals() const;
  [[nodiscard]] const Solution::Replay& replay() const {
    return frozen_ ? solution_.frozen : solution_.learning;
  }

  template <class Self, class Archive, class Work>
  static void serialize(Self& self, Work& refit, Archive& archive);

  LearnerSettings settings_;
  std::optional<OperatingPoint> operating_point_;  // with `center`
  ReadingGate gate_;
  NoiseEstimator noise_;  // of the residuals, and of the readings
  Record record_;
  Refit refit_;
  Solution solution_;
  SoftStart soft_start_;
  ChangeTest change_test_;
  RandomSource random_;
  EchoProbe probe_;  // this and the tallies serve `check` alone
  StatisticTally learning_tally_;
  StatisticTally frozen_tally_;

  PaddedMatrix reading_;
  PaddedMatrix parts_;     // of the reading: the residual r, then the prediction γ̂
  PaddedMatrix whitened_;  // the same two, where 𝒲 is the identity
  PaddedMatrix normals_;
  PaddedMatrix watermark_;
  PaddedMatrix weighted_;    // U⁻¹φ
  PaddedMatrix input_sums_;  // of U over the open block's readings, as far as the soft start set it
  Index block_readings_ = 0;
  PaddedMatrix waiting_readings_;  // these two are for `noise_`
  PaddedMatrix waiting_residuals_;
  Index waiting_ = 0;

  std::uint64_t steps_ = 0;
  std::uint64_t readings_ = 0;  // learned from, since the last start
  std::uint64_t fit_age_ = 0;
  std::uint64_t steps_since_asking_ = 0;  // for a fit
  std::uint64_t restarts_ = 0;
  bool frozen_ = false;
  double statistic_ = 0.0;
};

}  // namespace physmark::detail
