#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "common/checkpoint.hpp"
#include "guard/bulletin.hpp"
#include "guard/detection/monitor_bank.hpp"
#include "guard/frame_clock.hpp"
#include "guard/identification/dead_times.hpp"
#include "guard/identification/gain_schedule.hpp"
#include "guard/identification/hold_choice.hpp"
#include "guard/identification/training_set.hpp"
#include "guard/outgoing_tests.hpp"
#include "guard/refitter.hpp"
#include "guard/screening/screen.hpp"
#include "guard/watermark/watermark_policy.hpp"
#include "physmark/guard.hpp"

namespace physmark::detail {

/// The guard. It passes data between its parts:
///
///     y_k --> Screen --> MonitorBank --> TrainingSet --> Refitter --> WatermarkPolicy --> φ_k
///               |             ^                             |
///               |             +---------- offers -----------+
///               +--> EchoScan --> DeadTimes, and HoldChoice --> the FrameClock's hold
///               +--> GainSchedule --> the gain that the Screen gives each watermark
///
/// During a change of hold, the OutgoingTests run beside the Screen and the MonitorBank.
class GuardEngine {
 public:
  explicit GuardEngine(const GuardOptions& options);
  // Two calls start a new guard from a model, which is given as the covariance of a regression row,
  // less its leading 1.
  /// Sets a watermark that is redesigned, given also 𝒳, and returns its covariance.
  Matrix design_for(const Matrix& row_covariance, const Matrix& cost_matrix);
  /// Gives the monitors their first candidates. Returns the delay that each sensor can expect.
  std::vector<double> start_from(const Matrix& row_covariance);
  /// Without a seed, the key comes from the system.
  void reseed(std::optional<std::uint64_t> seed) { policy_.source().reseed(seed); }

  std::span<const double> step(std::span<const double> y, const LoopSignals& signals = {}) noexcept;
  /// The first half of `step`; `observe` is the second. Until that, a second call keeps the signs.
  std::span<const double> draw(std::span<const double> command = {}) noexcept {
    return policy_.source().draw(clock_.starts_hold(), command);
  }
  void observe(std::span<const double> y, std::span<const double> watermark,
               const LoopSignals& signals = {}) noexcept;
  /// For one input, or all.
  void set_paused(std::optional<std::size_t> input, bool paused) noexcept;
  void set_amplitude(std::span<const double> amplitude);
  // These three throw std::invalid_argument. See GuardOptions.
  void set_required(const std::optional<std::vector<std::size_t>>& required);
  void set_patience(std::optional<double> patience);
  void set_gain_range(std::optional<GainRange> range);
  void acknowledge() noexcept;

  [[nodiscard]] Status status() const noexcept;
  [[nodiscard]] Reason reason() const noexcept;
  [[nodiscard]] Reason reason(Index output) const noexcept;
  [[nodiscard]] double echo_ratio(Index output) const noexcept {
    return monitors_.of(output).echo_ratio();
  }
  [[nodiscard]] double gain(Index output) const noexcept { return monitors_.gain(output); }

  [[nodiscard]] double amplitude_needed(Index output) const noexcept {
    return policy_.amplitude_needed(output);
  }
  [[nodiscard]] double target_delay(Index output) const noexcept {
    return policy_.target_delay(output);
  }
  [[nodiscard]] double score() const noexcept { return scorer().score(); }
  [[nodiscard]] double threshold() const noexcept { return scorer().joint().cusum().threshold(); }
  [[nodiscard]] double expected_delay() const noexcept;
  [[nodiscard]] double blind_limit() const noexcept {
    return clock_.limit_in_steps(monitors_.joint().blind_limit());
  }
  [[nodiscard]] std::optional<std::int64_t> attack_start() const noexcept;
  [[nodiscard]] Guard::Channel channel(Index output) const noexcept;
  [[nodiscard]] bool required(Index output) const noexcept { return monitors_.required(output); }
  /// Whether it is required, and not watched.
  [[nodiscard]] bool uncovered(Index output) const noexcept;
  [[nodiscard]] std::optional<double> patience() const noexcept { return options_.patience; }
  [[nodiscard]] std::optional<GainRange> gain_range() const noexcept { return options_.gain_range; }
  /// The figures that may be shown to anybody.
  [[nodiscard]] const Bulletin& published() const noexcept { return bulletin_; }
  [[nodiscard]] bool seeded() const noexcept { return policy_.source().seeded(); }
  [[nodiscard]] std::span<const std::size_t> suspect_channels() const noexcept {
    return speaker().monitors.suspects();
  }
  [[nodiscard]] std::int64_t steps() const noexcept { return clock_.steps(); }
  [[nodiscard]] Index hold() const noexcept { return clock_.hold(); }
  /// Whether each watermark is unrelated to the earlier ones.
  [[nodiscard]] bool white() const noexcept { return hold() == 1 && !policy_.redesigns(); }
  [[nodiscard]] std::int64_t skipped() const noexcept { return sensors().skipped(); }
  [[nodiscard]] const Sensors& sensors() const noexcept { return screen_.frame().sensors; }
  [[nodiscard]] const Sizer& sizer() const noexcept { return policy_.source().sizer(); }
  [[nodiscard]] const Vector& amplitude() const noexcept { return policy_.source().amplitude(); }
  [[nodiscard]] Index n_setpoints() const noexcept { return screen_.n_setpoints(); }
  /// Whether it has been given an operating point.
  [[nodiscard]] bool scheduled() const noexcept { return schedule_.active(); }
  [[nodiscard]] const Shape& shape() const noexcept { return shape_; }
  [[nodiscard]] Index n_outputs() const noexcept { return shape_.outputs; }
  [[nodiscard]] Index n_inputs() const noexcept { return shape_.inputs; }
  [[nodiscard]] double false_alarm_period() const noexcept { return options_.false_alarm_period; }

  /// Bytes that a binding keeps with the guard, and in its checkpoint. They mean nothing here.
  [[nodiscard]] const std::string& note() const noexcept { return note_; }
  void set_note(std::string note) { note_ = std::move(note); }

  static constexpr CheckpointKind kKind = CheckpointKind::guard;
  void write(CheckpointWriter& archive) const;
  [[nodiscard]] std::vector<std::byte> to_checkpoint() const { return checkpoint_of(*this); }
  static GuardEngine from_checkpoint(std::span<const std::byte> bytes);

 private:
  friend class ReleasedFormats;

  /// One set of tests, and what it has been shown.
  struct Tests {
    const MonitorBank& monitors;
    const Frame& frame;
    const FrameClock& clock;
  };
  /// Those that the guard's report is of: the outgoing ones if they have raised the alarm.
  [[nodiscard]] Tests speaker() const noexcept;
  /// Those that the score is of.
  [[nodiscard]] const MonitorBank& scorer() const noexcept;
  /// A monitor knows only the readings at the present hold.
  [[nodiscard]] Reason over_all_holds(Reason reason) const noexcept {
    return reason == Reason::too_few_readings && holds_.blind() ? Reason::no_echo : reason;
  }
  [[nodiscard]] bool alarmed() const noexcept {
    return monitors_.alarmed() || (outgoing_ && outgoing_->alarmed());
  }
  [[nodiscard]] bool changing_hold() const noexcept { return outgoing_ && outgoing_->in_charge(); }
  [[nodiscard]] bool outgoing_runs() const noexcept { return outgoing_ && outgoing_->running(); }

  // The stages of a step, in their order.
  void size(bool own, std::span<const double> operating_point) noexcept;
  void read(std::span<const double> y, std::span<const double> setpoints) noexcept;
  void test() noexcept;
  void test_at_last_hold(std::span<const double> y, std::span<const double> setpoints) noexcept;
  void follow_spend() noexcept;
  void add_row() noexcept;
  void learn_gains() noexcept;
  void search() noexcept;
  void choose_hold(Index sensor) noexcept;
  void learn() noexcept;
  void record(std::span<const double> watermark, bool own) noexcept;

  /// `at_once` is for a guard that has no earlier figures to show.
  void publish(bool at_once = false) noexcept;
  void discard_unverified() noexcept;
  void discard_rows() noexcept;
  void follow_settings() noexcept;
  void change_hold() noexcept;
  void set_hold(Index hold) noexcept;
  void restart_scan() noexcept;
  /// The scan runs until each sensor has had its turn, and afterwards while a model is being sought
  /// or another hold may be better.
  [[nodiscard]] bool scanning() const {
    return scanned_for_ < scan_.tour() || monitors_.any_has_candidate() || holds_.searching();
  }
  [[nodiscard]] Refitter::Inputs refit_inputs() {
    return {rows_, screen_.frame(), dead_times_, monitors_};
  }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive);
  template <class Self, class Archive>
  static void serialize_hold(Self& self, Archive& archive);
  template <class Self, class Archive>
  static void serialize_scan(Self& self, Archive& archive);
  void resume();

  Shape shape_;
  GuardOptions options_;  // the amplitude and the required sensors are those that it began with
  WatermarkPolicy policy_;
  FrameClock clock_;
  Screen screen_;
  MonitorBank monitors_;
  EchoScan scan_;
  double scanned_for_ = 0.0;  // frames
  DeadTimes dead_times_;
  HoldChoice holds_;
  TrainingSet rows_;
  Refitter refitter_;
  GainSchedule schedule_;
  std::optional<OutgoingTests> outgoing_;  // if it chooses its hold
  Bulletin bulletin_;
  std::string note_;
};

}  // namespace physmark::detail
