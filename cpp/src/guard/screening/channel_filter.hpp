#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "guard/screening/repeats.hpp"
#include "guard/screening/saturation.hpp"
#include "guard/screening/transient_detector.hpp"

namespace physmark::detail {

/// Rate of the mean that is taken off a signal, per frame. Derived: far slower than the longest
/// lag.
inline constexpr double kLevelRate = 1.0 / 512;
/// What a widened gate's square keeps at each good value (ratio). Fitted on set-point steps.
inline constexpr double kGateDecay = 0.9;
/// A change below this share of the usual one counts as none. Fitted on the steam generator's
/// oxygen.
inline constexpr double kNegligibleChange = 0.1;

/// A value this many times larger or smaller than the others is of another scale. Fitted on garbage
/// at the start.
inline constexpr double kOutOfScale = 1e4;

/// What became of one channel's value on one step.
enum class Sample : std::uint8_t {
  good,
  unknown,   // the channel's scale or level is not known yet
  rejected,  // not a number, or a wild jump
};

/// What an excitation that was chosen elsewhere gives a reading to expect. The guard's own
/// watermark is always alike, unless it is paused.
struct Drive {
  double surge = 1.0;      // the factor by which the variance of a change may exceed the usual
  bool held = false;       // it keeps its levels, so a reading may rest far from its mean
  bool moving = false;     // it is held, but has just moved
  bool paused = false;     // no watermark reaches this channel for now
  bool lowered = false;    // it is mostly below its full size, and may return to that at any time
  bool watermark = false;  // the signal is the guard's own watermark, which has no transients
};

/// Turns one raw signal, in any units and at any operating point, into its deviation from a slow
/// mean. It uses no model, so nothing that it lets through depends on the guard's watermark.
///
/// A jump far beyond the usual change is held back. If the signal returns, it was a spike. If it
/// stays, it was a new level, and the deviation goes on from where it was. If it keeps jumping,
/// the gate widens until it passes. A slow sensor that gives no value between its updates is taken
/// to repeat the last.
class ChannelFilter {
 public:
  /// `tolerance` is the largest change taken at once, in standard deviations of the usual change.
  explicit ChannelFilter(double tolerance) : tolerance_(tolerance) {}

  /// `explained` is a part of the value that is known to come from the set points, and is taken
  /// off.
  Sample update(double value, const Drive& drive = {}, double explained = 0.0) noexcept;

  /// The last good deviation; zero before there is one.
  [[nodiscard]] double deviation() const { return deviation_; }
  /// The mean that it is taken from, once there is one.
  [[nodiscard]] std::optional<double> level() const {
    return has_level_ ? std::optional(last_good_value_ - deviation_) : std::nullopt;
  }
  /// Whether the latest value was a number, or a slow sensor's next update is still to be expected.
  [[nodiscard]] bool delivering() const { return missing_for_ == 0.0 || between_updates(); }
  /// How far the mean leapt on this step, to catch up after a set-point change. Whoever holds
  /// earlier deviations must take this off them.
  [[nodiscard]] double shift() const { return shift_; }
  /// Whether a change is a number, and no garbage of another scale.
  [[nodiscard]] bool in_scale(double change) const;
  /// The largest deviation that would be no surprise.
  [[nodiscard]] double usual_range() const;
  [[nodiscard]] const TransientDetector& transient() const { return transient_; }
  [[nodiscard]] const Saturation& saturation() const { return saturation_; }
  /// The smallest change seen: a quantised sensor's step.
  [[nodiscard]] double resolution() const { return resolution_; }
  [[nodiscard]] const Repeats& repeats() const { return repeats_; }
  /// See Repeats. A `lowered` watermark may be too small to move a coarse sensor at all.
  [[nodiscard]] bool stuck(bool lowered) const;

  /// Whether the channel has changed often enough for its scale to be known.
  [[nodiscard]] bool has_moved() const { return first_count_ == kFirstChanges; }

  /// The level is not saved: it may move while the guard is down.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.integer(self.first_count_, 0, kFirstChanges);
    archive.numbers(self.first_changes_.data(), self.first_changes_.size());
    for (auto* value :
         {&self.resolution_, &self.change_variance_, &self.level_variance_, &self.scale_age_}) {
      archive.number(*value);
    }
    Repeats::serialize_sums(self.repeats_, archive);
    TransientDetector::serialize(self.transient_, archive);
    if (archive.version() > 1) Saturation::serialize(self.saturation_, archive);
    Repeats::serialize(self.repeats_, archive);
  }
  /// Completes a load. Without a `level`, the next value gives it.
  void resume(std::optional<double> level) noexcept;
  /// Takes the variance of the signal's slow part to be so many times what it was.
  void scale_slow_variances(double factor) noexcept {
    level_variance_ *= factor;
    transient_.scale(factor);
  }

 private:
  // The median of five changes outlasts one wild value, which makes two.
  static constexpr int kFirstChanges = 5;

  [[nodiscard]] bool between_updates() const;
  Sample learn_first_change(double change) noexcept;
  void accept(double change, double usual_gate_squared, const Drive& drive) noexcept;

  double tolerance_;
  std::array<double, kFirstChanges> first_changes_{};
  int first_count_ = 0;
  double resolution_ = 0.0;
  double change_variance_ = 0.0;
  double level_variance_ = 0.0;
  // Those two under the full watermark, which they stay above while it is lowered.
  double full_change_variance_ = 0.0;
  double full_level_variance_ = 0.0;
  double scale_age_ = 0.0;
  TransientDetector transient_;
  Saturation saturation_;
  Repeats repeats_;

  bool has_level_ = false;
  bool holding_back_ = false;
  double last_raw_value_ = 0.0;
  double explained_ = 0.0;  // at the last change
  // These two are less that.
  double last_value_ = 0.0;
  double last_good_value_ = 0.0;
  double deviation_ = 0.0;
  double shift_ = 0.0;
  double level_age_ = 0.0;
  double widened_gate_squared_ = 0.0;
  double missing_for_ = 0.0;  // frames
  int tiny_changes_ = 0;
};

}  // namespace physmark::detail
