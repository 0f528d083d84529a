#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "guard/detection/cusum.hpp"
#include "guard/detection/evidence_watchdog.hpp"
#include "guard/detection/gain_estimate.hpp"
#include "guard/detection/matched_filter.hpp"
#include "guard/detection/state_machine.hpp"
#include "guard/identification/arx_fit.hpp"
#include "guard/identification/quarantine.hpp"
#include "guard/identification/row_weight.hpp"
#include "guard/screening/signals.hpp"
#include "guard/watermark/budget_keeper.hpp"
#include "guard/watermark/watermark.hpp"
#include "physmark/guard.hpp"

namespace physmark::detail {

/// The guard. It holds up to two predictors. The trusted one has shown an echo on readings that it
/// had not seen; it runs the test, and learns only from rows that the test has vouched for. The
/// candidate learns from any rows, and raises no alarm until it has shown an echo in its turn.
///
/// engine.cpp holds the test, engine_learning.cpp the learning, engine_setup.cpp the set-up and
/// engine_checkpoint.cpp the file.
class GuardEngine {
 public:
  explicit GuardEngine(const GuardOptions& options);
  // Two calls start a new guard from a model, which is given as the covariance of a regression row,
  // less its leading 1.
  /// Sets the watermark under a budget, given also 𝒳, and returns its covariance.
  Matrix design_for(const Matrix& row_covariance, const Matrix& cost_matrix);
  /// Takes the trusted model from the model.
  void start_from(const Matrix& row_covariance);
  void reseed(std::uint64_t seed) { watermark_.reseed(seed); }

  std::span<const double> step(std::span<const double> y) noexcept;
  void observe(std::span<const double> y, std::span<const double> watermark) noexcept;
  /// The first half of `step`; `observe` is the second.
  std::span<const double> draw() noexcept { return watermark_.draw(); }
  void acknowledge() noexcept;

  [[nodiscard]] Status status() const noexcept;
  [[nodiscard]] double score() const noexcept { return cusum_.score(); }
  [[nodiscard]] double threshold() const noexcept { return cusum_.threshold(); }
  [[nodiscard]] double expected_delay() const noexcept;
  [[nodiscard]] std::optional<std::int64_t> attack_start() const noexcept;
  [[nodiscard]] std::int64_t steps() const noexcept { return steps_; }
  [[nodiscard]] const Sensors& sensors() const noexcept { return signals_.sensors(); }
  [[nodiscard]] const Shape& shape() const noexcept { return shape_; }
  [[nodiscard]] Index n_outputs() const noexcept { return shape_.outputs; }
  [[nodiscard]] Index n_inputs() const noexcept { return shape_.inputs; }
  [[nodiscard]] double false_alarm_period() const noexcept { return cusum_.period(); }

  [[nodiscard]] std::vector<std::byte> to_checkpoint() const;
  static GuardEngine from_checkpoint(std::span<const std::byte> bytes);

 private:
  struct Echoes {
    Echo trusted;
    Echo candidate;
  };

  Echoes measure_echoes() noexcept;
  void test(const Echoes& echoes) noexcept;
  void run_cusum(const Echo& echo) noexcept;
  void try_trusted(const Echo& echo) noexcept;
  void try_candidate(const Echo& echo) noexcept;
  [[nodiscard]] bool trusted_shows_echo(double standard_errors) const;

  /// The one place where the mode changes.
  void apply(Event event) noexcept;
  void restart_test() noexcept;
  void promote_candidate() noexcept;
  void drop_unverified_work(bool had_candidate) noexcept;

  void recalibrate() noexcept;
  void expect_no_more_than_predicted() noexcept;
  [[nodiscard]] bool has_candidate() const { return state_.has_candidate(); }
  [[nodiscard]] double signal_to_noise() const;
  [[nodiscard]] double usual_delay() const;

  bool fit_exactly(const Matrix& row_covariance);
  void learn(const Echo& echo) noexcept;
  void redesign() noexcept;
  void manage_rows() noexcept;
  void admit_rows() noexcept;
  void start_fit(Index most_lags) noexcept;
  void adopt_fit() noexcept;
  void cancel_refit() noexcept;
  [[nodiscard]] double memory() const;
  MatchedFilter& learner() { return has_candidate() ? candidate_ : trusted_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive);

  Shape shape_;
  Signals signals_;
  Watermark watermark_;
  std::optional<BudgetKeeper> budget_;
  std::int64_t steps_ = 0;
  StateMachine state_;
  /// The status while the test runs unhindered: not `watching` until it has checked a reading.
  Status testing_status_ = Status::watching;

  MatchedFilter trusted_;
  GainEstimate trusted_gain_;
  double gain_ = 0.0;  // ρ
  Cusum cusum_;
  EvidenceWatchdog watchdog_;
  double starved_for_ = 0.0;  // steps with a reading since the watchdog lapsed
  GainEstimate probation_gain_;

  MatchedFilter candidate_;
  GainEstimate candidate_gain_;

  RowWeight row_weight_;
  Quarantine rows_;
  GainEstimate gathered_gain_;  // these two go with the rows of the same names
  GainEstimate waiting_gain_;
  double checked_since_cut_ = 0.0;  // steps' worth of evidence
  double idle_steps_ = 0.0;         // since the last refit ended
  ArxFit fit_;
};

}  // namespace physmark::detail
