#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "guard/detection/monitor.hpp"
#include "guard/frame_plan.hpp"
#include "guard/identification/arx_fit.hpp"
#include "guard/identification/channel_fit.hpp"
#include "guard/identification/dead_times.hpp"
#include "guard/identification/echo_scan.hpp"
#include "guard/identification/equalizer.hpp"
#include "guard/identification/quarantine.hpp"
#include "guard/identification/row_weight.hpp"
#include "guard/screening/frame_mean.hpp"
#include "guard/screening/sensors.hpp"
#include "guard/screening/watermark_history.hpp"
#include "guard/watermark/budget_keeper.hpp"
#include "guard/watermark/hold_choice.hpp"
#include "guard/watermark/watermark.hpp"
#include "physmark/guard.hpp"

namespace physmark::detail {

/// The guard. One monitor watches all the sensors together, and one watches each alone. They learn
/// from the same rows, which wait until every monitor has proved that its sensors were live after
/// them.
///
/// All of that runs on frames: the means of the signals over each hold.
///
/// engine.cpp holds the tests, engine_learning.cpp the rows, engine_refit.cpp the fits,
/// engine_search.cpp the search for dead times and the hold, engine_setup.cpp the set-up and
/// engine_checkpoint.cpp the file.
class GuardEngine {
 public:
  explicit GuardEngine(const GuardOptions& options);
  // Two calls start a new guard from a model, which is given as the covariance of a regression row,
  // less its leading 1.
  /// Sets the watermark under a budget, given also 𝒳, and returns its covariance.
  Matrix design_for(const Matrix& row_covariance, const Matrix& cost_matrix);
  /// Takes the trusted models from the model. Returns the delay that each sensor can expect.
  std::vector<double> start_from(const Matrix& row_covariance);
  /// Without a seed, the key comes from the system.
  void reseed(std::optional<std::uint64_t> seed) { watermark_.reseed(seed); }

  std::span<const double> step(std::span<const double> y) noexcept;
  void observe(std::span<const double> y, std::span<const double> watermark) noexcept;
  /// The first half of `step`; `observe` is the second.
  std::span<const double> draw() noexcept { return watermark_.draw(phase_ == 0); }
  void acknowledge() noexcept;

  [[nodiscard]] Status status() const noexcept { return status_; }
  /// That of the test nearest to its threshold, on the joint test's scale.
  [[nodiscard]] double score() const noexcept;
  [[nodiscard]] double threshold() const noexcept { return joint().cusum().threshold(); }
  [[nodiscard]] double expected_delay() const noexcept;
  [[nodiscard]] double blind_limit() const noexcept { return blind_limit_of(joint()); }
  [[nodiscard]] std::optional<std::int64_t> attack_start() const noexcept;
  [[nodiscard]] Guard::Channel channel(Index output) const noexcept;
  [[nodiscard]] std::span<const std::size_t> suspect_channels() const noexcept {
    return {suspects_.data(), suspect_count_};
  }
  [[nodiscard]] std::int64_t steps() const noexcept { return steps_; }
  [[nodiscard]] Index hold() const noexcept { return hold_; }
  /// Whether each watermark is unrelated to the earlier ones.
  [[nodiscard]] bool white() const noexcept { return hold_ == 1 && !budget_; }
  [[nodiscard]] std::int64_t skipped() const noexcept { return sensors_.skipped(); }
  [[nodiscard]] const Sensors& sensors() const noexcept { return sensors_; }
  [[nodiscard]] const Shape& shape() const noexcept { return shape_; }
  [[nodiscard]] Index n_outputs() const noexcept { return shape_.outputs; }
  [[nodiscard]] Index n_inputs() const noexcept { return shape_.inputs; }
  [[nodiscard]] double false_alarm_period() const noexcept { return period_; }

  [[nodiscard]] std::vector<std::byte> to_checkpoint() const;
  static GuardEngine from_checkpoint(std::span<const std::byte> bytes);

 private:
  /// What this step's slice of learning goes to.
  enum class Stage : std::uint8_t {
    rows,
    joint_fit,
    redesign,
    joint_equalizer,
    channel_fit,
    channel_equalizer,
  };

  /// The monitors whose sensors deliver, counted by what they need of the rows.
  struct Needs {
    Index relearning = 0;  // fresh ones, verified or not
    Index overdue = 0;     // none for now
    Index gone = 0;        // these no longer deliver, and cannot vouch for their last ones
  };

  [[nodiscard]] const Monitor& joint() const { return monitors_.front(); }
  Monitor& joint() { return monitors_.front(); }
  /// Empty if there is one sensor, whose monitor is the joint one.
  std::span<Monitor> channel_monitors() { return std::span(monitors_).subspan(1); }
  [[nodiscard]] const Monitor& monitor_of(Index output) const {
    return monitors_[shape_.outputs == 1 ? 0 : static_cast<std::size_t>(1 + output)];
  }

  template <class Test>
  [[nodiscard]] bool any_of_monitors(Test test) const {
    return std::any_of(monitors_.begin(), monitors_.end(), std::cref(test));
  }
  template <class Test>
  [[nodiscard]] bool all_of_monitors(Test test) const {
    return std::all_of(monitors_.begin(), monitors_.end(), std::cref(test));
  }

  void read(std::span<const double> y) noexcept;
  void record(std::span<const double> watermark) noexcept;
  [[nodiscard]] std::int64_t first_step_of(std::int64_t frame) const;
  [[nodiscard]] double blind_limit_of(const Monitor& monitor) const;
  [[nodiscard]] double steps_to_verdict(double frames) const;

  void test() noexcept;
  [[nodiscard]] double slowest_new_channel() const;
  [[nodiscard]] bool excused(const Monitor& monitor) const;
  void conclude() noexcept;
  void rank_suspects() noexcept;

  void add_row() noexcept;
  void sum_rows() noexcept;
  void learn() noexcept;
  [[nodiscard]] Needs survey_needs() const;
  void meet_needs() noexcept;
  void return_to_verified_rows() noexcept;
  void discard_unverified() noexcept;
  void manage_rows() noexcept;
  [[nodiscard]] bool vouched_for() const;
  void admit_rows() noexcept;
  [[nodiscard]] double memory() const;

  [[nodiscard]] bool choosing_hold() const { return hold_choice_ && !hold_choice_->settled(); }
  [[nodiscard]] bool scanning() const;
  void search() noexcept;
  [[nodiscard]] Index longest_dead_time(Index sensor) const;
  std::span<const double> screened_signals() noexcept;
  void restart_scan() noexcept;
  void open_tap(Index tap) noexcept;
  [[nodiscard]] bool may_change_hold() const;
  void change_hold() noexcept;
  void set_hold(Index hold) noexcept;

  void refit() noexcept;
  void describe_watermark(const Gram& rows) noexcept;
  void start_refit() noexcept;
  void start_refit_without_lost() noexcept;
  void cancel_refit() noexcept;
  void end_joint_fit(bool fitted) noexcept;
  void redesign() noexcept;
  void start_joint_equalizer() noexcept;
  void offer_joint_model() noexcept;
  void start_channel_fits() noexcept;
  void fit_channels() noexcept;
  void offer_channel_model() noexcept;
  Monitor& fitted_channel() {
    return monitors_[static_cast<std::size_t>(1 + channel_fit_.channel())];
  }

  bool fit_exactly(const Matrix& row_covariance);
  void give_channels_their_models();
  void resume();
  template <class Self, class Archive>
  static void serialize_time_scale(Self& self, Archive& archive);
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive);

  Shape shape_;
  double period_;
  Sensors sensors_;
  WatermarkHistory watermarks_;
  Watermark watermark_;
  std::optional<BudgetKeeper> budget_;
  std::int64_t steps_ = 0;

  Index hold_ = 1;
  Index next_hold_ = 1;
  FramePlan plan_;
  Index phase_ = 0;                       // steps since the watermark last could change
  std::int64_t frame_ = -1;               // the latest, counted from 0
  std::int64_t frame_end_ = 0;            // its last step
  std::optional<Index> channels_tested_;  // on that frame, until the joint test has ended it
  FrameMean reading_mean_;
  FrameMean watermark_mean_;
  bool own_watermark_ = true;  // on every step of the present or the last frame

  Vector signals_;
  EchoScan scan_;
  double scanned_for_ = 0.0;  // frames
  DeadTimes dead_times_;
  std::optional<HoldChoice> hold_choice_;

  std::vector<Monitor> monitors_;  // the joint one, then each channel's
  Status status_ = Status::learning;
  std::int64_t attack_start_ = 0;
  std::int64_t acknowledged_at_ = 0;   // a frame
  std::vector<std::size_t> suspects_;  // every output, the suspects first
  std::size_t suspect_count_ = 0;

  RowWeight row_weight_;
  Quarantine rows_;
  Needs needs_;
  double idle_frames_ = 0.0;  // since the watermark's last redesign

  Stage stage_ = Stage::rows;
  bool channel_lost_ = false;   // and the joint model has not yet been fitted without it
  WatermarkSpectrum spectrum_;  // of the rows that are being fitted
  ArxFit fit_;
  EqualizerDesign joint_equalizer_;
  ChannelFit channel_fit_;
  EqualizerDesign channel_equalizer_;
};

}  // namespace physmark::detail
