#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "common/dense.hpp"
#include "guard/screening/channel_filter.hpp"

namespace physmark::detail {

/// The share of the living channels that a row needs, to be learned from. Fitted on a lossy link.
inline constexpr double kMostlyPresent = 0.75;

/// All the reading's channels: which have a value to use on this step, and which are dead.
///
/// The repeats of a stall count as missing. After that, a channel that is frozen while others move
/// is still missing to the joint model: its own test judges it. When all are frozen the values are
/// passed on, so that the joint test sees the echo vanish.
class Sensors {
 public:
  explicit Sensors(Index n_outputs);

  /// A reading of the wrong size counts as missing in every channel. `explained` is as for
  /// ChannelFilter, for each channel, or null.
  void update(std::span<const double> reading, Drive drive = {},
              const double* explained = nullptr) noexcept;
  /// Takes each step's reading, so that a stall shows before its frame has ended.
  void follow_stalls(std::span<const double> reading, Index hold) noexcept;
  /// Starts afresh, for frames of another length.
  void forget() noexcept;
  void set_paused(Index output, bool paused) noexcept {
    channels_[static_cast<std::size_t>(output)].paused = paused;
  }
  /// See ChannelFilter.
  void scale_slow_variances(double factor) noexcept {
    for (Channel& channel : channels_) channel.filter.scale_slow_variances(factor);
  }
  /// Counts a bad reading that was left out of a frame's mean.
  void count_skipped() noexcept { ++skipped_; }

  [[nodiscard]] Index size() const { return std::ssize(channels_); }
  [[nodiscard]] const ChannelFilter& filter(Index output) const { return at(output).filter; }
  /// Whether the channel gave a number on this step, however wild, or none was due.
  [[nodiscard]] bool delivered(Index output) const { return at(output).delivered; }
  /// Whether that passed the channel's own filter.
  [[nodiscard]] bool good(Index output) const { return at(output).good; }
  /// Whether it is also of use to the joint model.
  [[nodiscard]] bool present(Index output) const { return at(output).present; }
  /// Whether its latest readings are repeats that chance does not explain.
  [[nodiscard]] bool stalled(Index output) const { return at(output).stalled; }
  /// Missing on most recent steps on which another channel was present.
  [[nodiscard]] bool dead(Index output) const { return at(output).dead; }

  [[nodiscard]] bool any_delivered() const { return any_delivered_; }
  [[nodiscard]] bool all_delivered() const { return all_delivered_; }
  [[nodiscard]] bool any_present() const { return present_count_ > 0; }
  /// Whether enough of the living channels are present for the step to be learned from.
  [[nodiscard]] bool mostly_present() const {
    return present_count_ >= kMostlyPresent * living_count_;
  }
  /// Whether no channel has moved yet.
  [[nodiscard]] bool at_rest() const;
  /// The mean over the channels of TransientDetector::excess.
  [[nodiscard]] double excess_movement() const;
  /// Whether some channel died on this step.
  [[nodiscard]] bool just_lost_one() const { return just_lost_one_; }
  /// Whether any channel is stalled on this step, or was on the last.
  [[nodiscard]] bool near_stall() const { return since_stall_ < 2; }
  /// Readings that held a rejected value.
  [[nodiscard]] std::int64_t skipped() const { return skipped_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.integer(self.skipped_, std::int64_t{0}, std::int64_t{1} << 62);
    for (auto& channel : self.channels_) {
      ChannelFilter::serialize(channel.filter, archive);
      if constexpr (Archive::kReading) channel.filter.resume(std::nullopt);
      archive.number(channel.missing_share);
      archive.flag(channel.dead);
    }
  }

 private:
  struct Channel {
    ChannelFilter filter;
    Repeats steps{};  // followed only under a hold
    double last_step = 0.0;
    double missing_share = 0.0;
    bool stalled = false;
    bool delivered = false;
    bool good = false;
    bool present = false;
    bool excused = false;
    bool dead = false;
    bool paused = false;  // set again on each frame, and so not saved
  };

  [[nodiscard]] const Channel& at(Index output) const {
    return channels_[static_cast<std::size_t>(output)];
  }
  void set_aside_frozen() noexcept;
  void update_dead_channels() noexcept;

  std::vector<Channel> channels_;
  Index present_count_ = 0;
  Index living_count_;
  int since_stall_ = 0;  // steps, up to 2
  bool any_delivered_ = false;
  bool all_delivered_ = false;
  bool just_lost_one_ = false;
  std::int64_t skipped_ = 0;
};

/// The sensors as one monitor sees them: all together, or one alone. The view of one depends on
/// that sensor's values only.
class SensorView {
 public:
  SensorView(const Sensors& sensors, std::optional<Index> alone)
      : sensors_(&sensors), first_(alone.value_or(0)), alone_(alone.has_value()) {}

  [[nodiscard]] const ChannelFilter& filter(Index i) const { return sensors_->filter(first_ + i); }
  [[nodiscard]] bool present(Index i) const {
    return alone_ ? sensors_->good(first_) : sensors_->present(i);
  }
  [[nodiscard]] bool dead(Index i) const { return !alone_ && sensors_->dead(i); }
  [[nodiscard]] bool any_present() const { return alone_ ? present(0) : sensors_->any_present(); }
  /// Whether `test` holds for the filter of every sensor that gave a value.
  template <class Test>
  [[nodiscard]] bool all_delivered(Test test) const {
    return every_delivered([&](Index i) { return test(sensors_->filter(i)); });
  }
  [[nodiscard]] bool stalled() const {
    return every_delivered([this](Index i) { return sensors_->stalled(i); });
  }
  /// Whether no value is missing.
  [[nodiscard]] bool whole() const {
    return alone_ ? sensors_->delivered(first_) : sensors_->all_delivered();
  }
  [[nodiscard]] bool any_delivered() const {
    return alone_ ? sensors_->delivered(first_) : sensors_->any_delivered();
  }

 private:
  template <class Test>
  [[nodiscard]] bool every_delivered(Test test) const {
    for (Index i = first_; i < (alone_ ? first_ + 1 : sensors_->size()); ++i) {
      if (sensors_->delivered(i) && !test(i)) return false;
    }
    return any_delivered();
  }

  const Sensors* sensors_;
  Index first_;
  bool alone_;
};

}  // namespace physmark::detail
