#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "common/dense.hpp"
#include "guard/screening/channel_filter.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

/// All the reading's channels: which have a value to use on this step, and which are dead.
///
/// A channel that freezes while others move counts as missing. When all freeze the values are
/// passed on, so that the test sees the echo vanish and raises the alarm.
class Sensors {
 public:
  explicit Sensors(Index n_outputs);

  /// A reading of the wrong size counts as missing in every channel.
  void update(std::span<const double> reading) noexcept;

  [[nodiscard]] const ChannelFilter& filter(Index output) const { return at(output).filter; }
  [[nodiscard]] bool present(Index output) const { return at(output).present; }
  /// Missing on most recent steps on which another channel was present.
  [[nodiscard]] bool dead(Index output) const { return at(output).dead; }

  [[nodiscard]] bool any_present() const { return present_count_ > 0; }
  /// Whether enough of the living channels are present for the step to be learned from.
  [[nodiscard]] bool mostly_present() const {
    return present_count_ >= tuning::kMostlyPresent * living_count_;
  }
  /// Whether no channel has moved yet.
  [[nodiscard]] bool at_rest() const;
  /// Whether some channel died on this step.
  [[nodiscard]] bool just_lost_one() const { return just_lost_one_; }
  /// Readings that held a rejected value.
  [[nodiscard]] std::int64_t skipped() const { return skipped_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.integer(self.skipped_, std::int64_t{0}, std::int64_t{1} << 62);
    for (auto& channel : self.channels_) {
      ChannelFilter::serialize(channel.filter, archive);
      archive.number(channel.missing_share);
      archive.flag(channel.dead);
    }
  }

 private:
  struct Channel {
    ChannelFilter filter;
    double missing_share = 0.0;
    bool present = false;
    bool dead = false;
  };

  [[nodiscard]] const Channel& at(Index output) const {
    return channels_[static_cast<std::size_t>(output)];
  }
  void set_aside_frozen() noexcept;
  void count_the_living() noexcept;

  std::vector<Channel> channels_;
  Index present_count_ = 0;
  Index living_count_;
  bool just_lost_one_ = false;
  std::int64_t skipped_ = 0;
};

}  // namespace physmark::detail
