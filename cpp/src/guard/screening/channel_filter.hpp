#pragma once

#include <array>
#include <cstdint>

#include "guard/screening/saturation.hpp"
#include "guard/screening/transient_detector.hpp"
#include "guard/screening/update_period.hpp"

namespace physmark::detail {

/// What a widened gate's square keeps at each good value (ratio). Fitted on set-point steps.
inline constexpr double kGateDecay = 0.9;
/// A change below this share of the usual one counts as none. Fitted on the steam generator's
/// oxygen.
inline constexpr double kNegligibleChange = 0.1;

/// What became of one channel's value on one step.
enum class Sample : std::uint8_t {
  good,
  unknown,   // the channel's scale or level is not known yet
  rejected,  // not a number, or a wild jump
};

/// What an excitation that was chosen elsewhere gives a reading to expect. The guard's own
/// watermark is always alike, and tells nothing.
struct Drive {
  double surge = 1.0;   // the factor by which the variance of a change may exceed the usual
  bool held = false;    // it keeps its levels, so a reading may rest far from its mean
  bool moving = false;  // it is held, but has just moved
};

/// Turns one raw signal, in any units and at any operating point, into its deviation from a slow
/// mean. It uses no model, so nothing that it lets through depends on the guard's watermark.
///
/// A jump far beyond the usual change is held back. If the signal returns, it was a spike. If it
/// stays, it was a new level, and the deviation goes on from where it was. If it keeps jumping,
/// the gate widens until it passes.
class ChannelFilter {
 public:
  /// `tolerance` is the largest change taken at once, in standard deviations of the usual change.
  explicit ChannelFilter(double tolerance) : tolerance_(tolerance) {}

  Sample update(double value, const Drive& drive = {}) noexcept;

  /// The last good deviation; zero before there is one.
  [[nodiscard]] double deviation() const { return deviation_; }
  /// How far the mean leapt on this step, to catch up after a set-point change. Whoever holds
  /// earlier deviations must take this off them.
  [[nodiscard]] double shift() const { return shift_; }
  /// The largest deviation that would be no surprise.
  [[nodiscard]] double usual_range() const;
  [[nodiscard]] const TransientDetector& transient() const { return transient_; }
  [[nodiscard]] const Saturation& saturation() const { return saturation_; }
  /// The smallest change seen: a quantised sensor's step.
  [[nodiscard]] double resolution() const { return resolution_; }
  /// Steps for which the value has repeated exactly.
  [[nodiscard]] double repeats() const { return repeats_; }
  /// Whether that is only because the next update is not yet due.
  [[nodiscard]] bool stale() const { return repeats_ > 0.0 && repeats_ < updates_.period(); }
  /// The share of the steps that are not stale.
  [[nodiscard]] double fresh_share() const { return updates_.fresh_share(); }
  /// −ln of the chance that a repeating value repeats once more: small for a coarse sensor.
  [[nodiscard]] double repeat_surprise() const;
  /// Whether the value has repeated for much longer than this channel does by chance.
  [[nodiscard]] bool frozen() const { return repeats_ > 1.0 && repeats_ > longest_usual_repeat(); }

  /// Whether the channel has changed often enough for its scale to be known.
  [[nodiscard]] bool has_moved() const { return first_count_ == kFirstChanges; }

  /// The level is not saved: it may move while the guard is down.
  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.integer(self.first_count_, 0, kFirstChanges);
    archive.numbers(self.first_changes_.data(), self.first_changes_.size());
    for (auto* value : {&self.resolution_, &self.change_variance_, &self.level_variance_,
                        &self.scale_age_, &self.repeated_steps_, &self.repeat_ages_}) {
      archive.number(*value);
    }
    TransientDetector::serialize(self.transient_, archive);
    if (archive.version() == 1) return;
    Saturation::serialize(self.saturation_, archive);
    UpdatePeriod::serialize(self.updates_, archive);
    archive.number(self.moving_share_);
    archive.require(self.moving_share_ > 0.0, "a share is out of range");
  }

 private:
  // The median of five changes outlasts one wild value, which makes two.
  static constexpr int kFirstChanges = 5;

  [[nodiscard]] double longest_usual_repeat() const;
  void count_repeat(bool repeated) noexcept;
  Sample learn_first_change(double change) noexcept;
  void accept(double change, double usual_gate_squared, bool held) noexcept;

  double tolerance_;
  std::array<double, kFirstChanges> first_changes_{};
  int first_count_ = 0;
  double resolution_ = 0.0;
  double change_variance_ = 0.0;
  double level_variance_ = 0.0;
  double scale_age_ = 0.0;
  double repeated_steps_ = 0.0;  // a faded count, over runs that have ended
  double repeat_ages_ = 0.0;     // the sum, over those steps, of the run's length so far
  double moving_share_ = 1.0;    // of the steps, on which the value does not repeat
  TransientDetector transient_;
  Saturation saturation_;
  UpdatePeriod updates_;

  bool has_level_ = false;
  bool holding_back_ = false;
  double last_value_ = 0.0;
  double last_good_value_ = 0.0;
  double deviation_ = 0.0;
  double shift_ = 0.0;
  double level_age_ = 0.0;
  double widened_gate_squared_ = 0.0;
  double repeats_ = 0.0;
  int tiny_changes_ = 0;
};

}  // namespace physmark::detail
