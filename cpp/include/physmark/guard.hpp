#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <limits>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "physmark/limits.hpp"
#include "physmark/status.hpp"

namespace physmark {

namespace detail {
class GuardEngine;
}

/// As a hold: the guard chooses one, from 1 to kMaxAutoHold.
inline constexpr std::size_t kAutoHold = std::numeric_limits<std::size_t>::max();

/// Bounds on a sensor's `Guard::gain`, with 0 ≤ low < 1 < high. `high` may be infinite.
struct GainRange {
  double low;
  double high;
};

/// The sizes, and an `amplitude`, a `budget` or both.
struct GuardOptions {
  std::size_t n_outputs = 0;
  std::size_t n_inputs = 0;
  /// A hard bound on |φ_i| in the input's units: one number, or one for each input.
  std::vector<double> amplitude = {};
  /// δ: the most that the watermark may add to the mean of [y; φ]ᵀX[y; φ].
  std::optional<double> budget = std::nullopt;
  /// X, row by row, for a budget. Empty means the identity.
  std::vector<double> cost = {};
  /// The mean number of steps between false alarms that the guard aims at.
  double false_alarm_period = 1e10;
  /// For simulation only: whoever knows the seed knows the watermark.
  std::optional<std::uint64_t> seed = std::nullopt;
  /// The watermark changes at most every so many steps. A slow plant answers more to a longer hold.
  std::size_t hold = kAutoHold;
  /// The actuators' limits: one number, one for each input, or empty for none. They may be
  /// infinite.
  std::vector<double> low_limit = {};
  std::vector<double> high_limit = {};
  /// The number of signals in `LoopSignals::setpoints`.
  std::size_t n_setpoints = 0;
  /// The steps within which 95% of replays are to be caught: one number, one for each output, or
  /// empty. Infinity is no target. The watermark is then as small as that allows. Not with a
  /// budget.
  std::vector<double> target_delay = {};
  /// The outputs that `watching` must cover; all of them if it is not given. The guard is `partial`
  /// while it lacks one.
  std::optional<std::vector<std::size_t>> required = std::nullopt;
  /// The steps without a proof of life after which a sensor that was watched raises the alarm;
  /// infinite for never. If it is not given, 20 of that sensor's blind limits.
  std::optional<double> patience = std::nullopt;
  /// A sensor whose gain clearly leaves it raises the alarm. Without it there is no such test.
  std::optional<GainRange> gain_range = std::nullopt;
  /// The longest dead time that the guard looks for, in steps. A smaller one saves memory. At 32 or
  /// less, a guard with at most four outputs and inputs in all also has shorter models.
  std::size_t max_dead_time = kMaxDeadTime;
};

/// What the controller knows on a step. Each may be left empty.
struct LoopSignals {
  /// Its output, for each input. The watermark then keeps the sum within the limits. A NaN, or a
  /// wrong size, counts as not given.
  std::span<const double> command = {};
  /// Signals that move the loop and do not depend on the watermark. Each keeps its last value if it
  /// is not given or NaN, or the size is wrong.
  std::span<const double> setpoints = {};
  /// What the plant's gain depends on: one number, or one for each input. If it is not given, the
  /// last stays. A NaN, or a wrong size, is a point that the guard does not know.
  std::span<const double> operating_point = {};
};

/// Replay detection for a running loop, with no model and no tuning.
///
/// It learns y_k = c + Σ a_i y_(k−i) + Σ b_i φ_(k−i) + e_k from raw readings, and adds up the
/// evidence that the watermark's part is missing from them. All memory is taken in the constructor.
/// Of its numbers, only `watermark_rms` and `watermark_travel` may be shown where a forger can see
/// them. The score, the delays and the ages follow the latest signs of the watermark.
///
/// One thread at a time may use an object. A moved-from one may only be assigned to or destroyed.
class Guard {
 public:
  /// What the guard can say of one sensor. The three numbers count steps.
  struct Channel {
    /// `learning`: this sensor has shown no echo, so nothing vouches for it.
    Status status;
    /// The median to catch a replay of this sensor alone; infinite unless it is watched.
    double expected_delay;
    /// Since the start of its latest proof of life; infinite if it has none.
    double proof_age;
    /// The most for which its false readings can be called watched; infinite while learning.
    double blind_limit;
  };

  /// Throws std::invalid_argument, naming the option at fault.
  explicit Guard(const GuardOptions& options);
  /// Without a seed, a copy draws a watermark of its own.
  Guard(const Guard& other);
  Guard(Guard&& other) noexcept;
  Guard& operator=(const Guard& other);
  Guard& operator=(Guard&& other) noexcept;
  ~Guard();

  /// Takes y_k and returns φ_k, to be added to u_k. The view lasts until the next call.
  /// A bad value is skipped, and so is a reading of the wrong size.
  std::span<const double> step(std::span<const double> y, const LoopSignals& signals = {}) noexcept;
  /// As `step`, for a φ_k that was chosen elsewhere. The command is not used.
  void observe(std::span<const double> y, std::span<const double> watermark,
               const LoopSignals& signals = {}) noexcept;

  /// Stops the watermark on one input or on all, as for manual mode. Nothing learned is lost. An
  /// input that does not exist is ignored.
  void pause(std::optional<std::size_t> input = std::nullopt) noexcept;
  void resume(std::optional<std::size_t> input = std::nullopt) noexcept;
  [[nodiscard]] bool paused(std::size_t input) const noexcept;
  /// Takes one number, or one for each input; or none, to lift a budget's cap. It holds from the
  /// next step. Throws std::invalid_argument as the constructor does, and only then allocates.
  void set_amplitude(std::span<const double> amplitude);
  /// For each input; infinite for a budget without a cap. The view lasts as long as the guard.
  [[nodiscard]] std::span<const double> amplitude() const noexcept;

  /// Ends an alarm. The guard is unverified until its model, or a new one, shows an echo again.
  void acknowledge() noexcept;

  [[nodiscard]] Status status() const noexcept;
  [[nodiscard]] Reason reason() const noexcept;
  [[nodiscard]] bool alarm() const noexcept;
  /// The evidence of an attack. The alarm is raised when it reaches the threshold.
  [[nodiscard]] double score() const noexcept;
  [[nodiscard]] double threshold() const noexcept;
  [[nodiscard]] double false_alarm_period() const noexcept;
  /// Of an output; infinite if it has none.
  [[nodiscard]] double target_delay(std::size_t output) const noexcept;
  /// The median steps from the start of a replay to the alarm; infinite unless it is `watching`
  /// or `partial`.
  [[nodiscard]] double expected_delay() const noexcept;
  /// During an alarm, the likeliest first false step, counted from 0.
  [[nodiscard]] std::optional<std::uint64_t> attack_start() const noexcept;
  /// The most steps for which it can say `watching` once all the readings are false.
  [[nodiscard]] double blind_limit() const noexcept;

  /// An output that does not exist is `learning`.
  [[nodiscard]] Channel channel(std::size_t output) const noexcept;
  /// Whether an output is required, and not watched.
  [[nodiscard]] bool uncovered(std::size_t output) const noexcept;
  [[nodiscard]] Reason channel_reason(std::size_t output) const noexcept;
  /// The size of an output's echo over that of its noise, as they are now at the full amplitude; 0
  /// if it shows none.
  [[nodiscard]] double echo_ratio(std::size_t output) const noexcept;
  /// An output's echo now, over that when it was first watched or a change was last acknowledged;
  /// NaN before it is watched.
  [[nodiscard]] double gain(std::size_t output) const noexcept;
  /// The factor on the amplitude that would just meet an output's target delay; NaN if it has no
  /// target, or no echo yet.
  [[nodiscard]] double amplitude_needed(std::size_t output) const noexcept;
  /// During an alarm, the outputs that lost their echo, likeliest first; otherwise empty. The view
  /// lasts until the guard changes.
  [[nodiscard]] std::span<const std::size_t> suspect_channels() const noexcept;

  // What the watermark costs on an input, over about a thousand steps; 0 if there is no such input.
  // They have two digits, and are at least 500 steps old, so that they give no sign away.
  [[nodiscard]] double watermark_rms(std::size_t input) const noexcept;
  /// The mean size of its change from one step to the next.
  [[nodiscard]] double watermark_travel(std::size_t input) const noexcept;

  /// The hold in force, in steps.
  [[nodiscard]] std::size_t hold() const noexcept;
  [[nodiscard]] std::uint64_t steps() const noexcept;
  /// The number of readings that held a bad value.
  [[nodiscard]] std::uint64_t skipped() const noexcept;
  /// Whether a channel is left out: missing, or frozen while others move.
  [[nodiscard]] bool channel_dead(std::size_t output) const noexcept;
  [[nodiscard]] std::size_t n_outputs() const noexcept;
  [[nodiscard]] std::size_t n_inputs() const noexcept;
  [[nodiscard]] std::size_t n_setpoints() const noexcept;

  /// Writes a checkpoint atomically, for its owner alone if the file is new. Throws
  /// std::filesystem::filesystem_error if it cannot.
  void save(const std::filesystem::path& path) const;
  /// Throws std::invalid_argument for a cut, altered, newer or foreign file.
  static Guard load(const std::filesystem::path& path);
  /// The bytes that `save_to` would write now. It changes from step to step.
  [[nodiscard]] std::size_t checkpoint_size() const;
  /// Writes what `save` does at the start of `buffer`, and returns its size. If it does not fit,
  /// throws std::invalid_argument and writes nothing.
  std::size_t save_to(std::span<std::byte> buffer) const;
  /// As `load`. Bytes after the checkpoint's end are ignored.
  static Guard load_from(std::span<const std::byte> buffer);

 private:
  explicit Guard(std::unique_ptr<detail::GuardEngine> engine);

  std::unique_ptr<detail::GuardEngine> engine_;
};

}  // namespace physmark
