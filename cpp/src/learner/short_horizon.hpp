#pragma once

#include <cstdint>

#include "learner/excitation.hpp"
#include "learner/hankel_fit.hpp"
#include "learner/markov_estimate.hpp"
#include "learner/markov_estimator.hpp"
#include "learner/modal_model.hpp"
#include "learner/noise_estimator.hpp"
#include "learner/reading_backlog.hpp"
#include "learner/response_filter.hpp"
#include "learner/root_tracker.hpp"

namespace physmark::detail {

/// Identifies the plant as the paper does, from 3n − 1 lags:
/// correlations → polynomial → poles → residues.
class ShortHorizon {
 public:
  explicit ShortHorizon(const LearnerSettings& settings);

  /// Each step calls one of these two, and then `add_watermark`. `residual` is the reading less
  /// the model's prediction.
  void add_reading(const PaddedMatrix& reading, const PaddedMatrix& residual) noexcept {
    backlog_.add(reading, residual);
    if (backlog_.full()) catch_up();
  }
  void skip_reading() noexcept { catch_up(); }  // a backlog has no gaps

  void add_watermark(const Excitation& excitation) noexcept {
    markov_.add_watermark(excitation.watermark(), excitation.weighted());
    backlog_.note_watermark();
    if (--until_sample_ == 0) sample_precision(excitation.weighted());
  }

  /// Learns from the readings that wait.
  void catch_up() noexcept {
    backlog_.hand_over(markov_, noise_);
    if (fading_rate_ > 0.0) markov_.fade(fading_rate_);
  }

  /// Drops all that the readings so far have taught.
  void forget() noexcept;

  /// Fits the model anew, and keeps its filter in step. If the fit is unstable, it returns false
  /// and leaves both as they were.
  bool refit(ModalModel& model, ResponseFilter& filter) noexcept;

  /// These two leave out the readings that wait.
  [[nodiscard]] std::uint64_t count() const { return markov_.count(); }
  [[nodiscard]] const NoiseEstimator& noise() const { return noise_; }

  /// These two count them, and allocate.
  [[nodiscard]] NoiseEstimator current_noise() const;
  [[nodiscard]] MarkovEstimate current_markov(const LearnerSettings& settings) const;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive, std::uint64_t steps) {
    MarkovEstimator::serialize(self.markov_, archive, steps);
    NoiseEstimator::serialize(self.noise_, archive);
    if (self.fading_rate_ > 0.0) MarkovEstimator::serialize_fading(self.markov_, archive);
    if (archive.version() < 3) return;
    archive.integer(self.until_sample_, Index{1}, kSamplePeriod);
    archive.number(self.samples_);
    archive.numbers(self.precision_sums_);
  }

  [[nodiscard]] bool has_backlog() const { return !backlog_.empty(); }

  template <class Self, class Archive>
  static void serialize_backlog(Self& self, Archive& archive, std::uint64_t steps) {
    ReadingBacklog::serialize(self.backlog_, archive);
    const Index waiting = self.backlog_.size();
    archive.require(self.markov_.count() + waiting <= steps,
                    "more readings wait than can have come");
    MarkovEstimator::serialize_older_history(self.markov_, archive, waiting);
  }

 private:
  friend struct LearnerStages;  // the benchmark, which times each stage alone

  // Steps between samples of U⁻¹φ. Part of the checkpoint format.
  static constexpr Index kSamplePeriod = 32;

  void sample_precision(const Vector& weighted) noexcept;

  /// read(markov, noise), for estimators that have learned from the backlog too.
  template <class Read>
  auto with_current_estimators(const Read& read) const {
    if (backlog_.empty()) return read(markov_, noise_);
    MarkovEstimator markov = markov_;
    NoiseEstimator noise = noise_;
    ReadingBacklog(backlog_).hand_over(markov, noise);
    return read(markov, noise);
  }

  double fading_rate_;  // for each reading
  ReadingBacklog backlog_;
  MarkovEstimator markov_;
  NoiseEstimator noise_;
  HankelFit hankel_;
  RootTracker roots_;

  // The mean of U⁻¹ sets the noise in the correlations, and is that of (U⁻¹φ)(U⁻¹φ)ᵀ.
  Matrix precision_sums_;
  double samples_ = 0.0;
  Index until_sample_ = 1;
};

}  // namespace physmark::detail
