#pragma once

#include <cstdint>

#include "common/slices.hpp"
#include "common/whitener.hpp"
#include "learner/automatic/budget_design.hpp"
#include "learner/automatic/coefficient_fit.hpp"
#include "learner/automatic/correlations.hpp"
#include "learner/automatic/mixtures.hpp"
#include "learner/automatic/pole_fit.hpp"
#include "learner/automatic/record.hpp"
#include "learner/automatic/sliced_fourier.hpp"
#include "learner/automatic/solution.hpp"
#include "learner/noise_estimator.hpp"
#include "learner/settings.hpp"

namespace physmark::detail {

/// The work on one closed block, spread evenly over the steps of the next:
/// correlations → mixtures → poles → coefficients → design → the new model's filter.
///
/// Its result comes into force when that next block closes, however early it was ready. So the pace
/// changes no number, and a checkpoint can hold the finished work in place of the work in progress.
class Refit {
 public:
  /// What a block holds. An echo far above the noise would itself be most of the noise in the
  /// correlations, so a good model's prediction is taken off first, and its mean added back.
  enum class Recorded : std::uint8_t {
    readings,
    residuals_of_draft,     // of the solution that was in force until the block closed
    residuals_of_solution,  // of the one that still is
  };

  Refit(const LearnerSettings& settings, const Record& record);

  /// Takes the sum of U over the closed block's readings, and their number.
  void start(const PaddedMatrix& input_sums, Index readings, Recorded recorded) noexcept;
  /// Call after `start` if the block is to be followed by a fit. `sets_watermark` is false while
  /// the soft start is to go on.
  void ask_for_fit(const NoiseEstimator& noise, bool sets_watermark) noexcept;

  /// Call in each step of the open block, once its watermark is recorded. A step that is busy with
  /// other work, as one in 64 may be, takes no slice.
  void advance(const Record& record, const Solution& solution, bool step_is_busy) noexcept;
  void finish(const Record& record, const Solution& solution) noexcept;

  /// Drops the work in progress, and all that the readings have taught.
  void forget() noexcept;

  /// When a block closes, it is ready if it is `valid`.
  Solution& draft() { return draft_; }
  BudgetDesign& design() { return design_; }
  [[nodiscard]] const Correlations& correlations() const { return correlations_; }

  /// Call `finish` first.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive, std::uint64_t steps) {
    Correlations::serialize(self.correlations_, archive, steps);
    Mixtures::serialize(self.mixtures_, archive);
    PoleFit::serialize(self.poles_, archive);
    BudgetDesign::serialize(self.design_, archive);
    Solution::serialize(self.draft_, archive);
  }

 private:
  void run(Slices& slices, const Record& record, const Solution& solution) noexcept;
  void fit(Slices& slices, const Record& record) noexcept;
  void start_filter(Slices& slices, const Record& record) noexcept;

  SlicedFourier fourier_;
  Correlations correlations_;
  Factorized readings_;
  Whitener inputs_;  // Φ
  PaddedMatrix input_inverse_;
  Mixtures mixtures_;
  PoleFit poles_;
  CoefficientFit coefficients_;
  BudgetDesign design_;
  Solution draft_;

  Index deadline_;          // the step of the open block by which the work is done
  double allowance_ = 0.0;  // of work in a step, on average
  Slices slices_;
  Recorded recorded_ = Recorded::residuals_of_draft;
  bool running_ = false;
  bool fitting_ = true;
};

}  // namespace physmark::detail
