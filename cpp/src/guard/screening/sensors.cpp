#include "guard/screening/sensors.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "guard/averages.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {
namespace {

/// The share missing above which a channel is dead. Derived: it takes 11 missing frames in a row.
constexpr double kDeadShare = 0.5;
/// The share missing below which it is alive again. Derived: it takes 36 good frames at most.
constexpr double kAliveShare = 0.1;

}  // namespace

Sensors::Sensors(Index n_outputs)
    : channels_(static_cast<std::size_t>(n_outputs), Channel{ChannelFilter(kJumpTolerance)}),
      living_count_(n_outputs) {}

void Sensors::update(std::span<const double> reading, Drive drive,
                     const double* explained) noexcept {
  const bool whole = reading.size() == channels_.size();
  any_delivered_ = false;
  all_delivered_ = true;
  bool any_rejected = false;
  bool any_frozen = false;
  for (std::size_t i = 0; i < channels_.size(); ++i) {
    Channel& channel = channels_[i];
    const double value = whole ? reading[i] : kUnknown;
    drive.paused = channel.paused;
    const Sample sample =
        channel.filter.update(value, drive, explained != nullptr ? explained[i] : 0.0);
    channel.delivered = channel.filter.delivering();
    channel.excused = channel.filter.repeats().excused() && in_force("stalls");
    channel.present = channel.good = sample == Sample::good && !channel.excused;
    any_delivered_ |= channel.delivered;
    all_delivered_ &= channel.delivered;
    any_rejected |= sample == Sample::rejected || !(std::abs(value) < kLargestValue);
    any_frozen |= channel.present && channel.filter.repeats().frozen();
  }
  skipped_ += any_rejected ? 1 : 0;
  if (any_frozen) set_aside_frozen();
  update_dead_channels();
}

void Sensors::follow_stalls(std::span<const double> reading, Index hold) noexcept {
  since_stall_ = std::min(since_stall_ + 1, 2);
  for (std::size_t i = 0; i < channels_.size(); ++i) {
    Channel& channel = channels_[i];
    if (hold > 1 && reading.size() == channels_.size() && std::isfinite(reading[i])) {
      const bool repeated = std::exchange(channel.last_step, reading[i]) == reading[i];
      channel.steps.add(repeated, static_cast<double>(hold));
    }
    channel.stalled = channel.filter.repeats().stalled() || channel.steps.stalled();
    if (channel.stalled) since_stall_ = 0;
  }
}

void Sensors::forget() noexcept {
  std::fill(channels_.begin(), channels_.end(), Channel{ChannelFilter(kJumpTolerance)});
}

bool Sensors::at_rest() const {
  return std::none_of(channels_.begin(), channels_.end(),
                      [](const Channel& c) { return c.filter.has_moved(); });
}

double Sensors::excess_movement() const {
  double sum = 0.0;
  for (const Channel& channel : channels_) sum += channel.filter.transient().excess();
  return sum / static_cast<double>(channels_.size());
}

void Sensors::set_aside_frozen() noexcept {
  double since_any_moved = kInfinity;
  bool all_frozen = true;
  for (const Channel& channel : channels_) {
    if (!channel.present) continue;
    since_any_moved = std::min(since_any_moved, channel.filter.repeats().run());
    all_frozen &= channel.filter.repeats().frozen();
  }
  for (Channel& channel : channels_) {
    const bool frozen_alone =
        channel.filter.repeats().frozen() && channel.filter.repeats().run() > since_any_moved;
    if (frozen_alone && (channel.dead || !all_frozen)) channel.present = false;
  }
}

void Sensors::update_dead_channels() noexcept {
  just_lost_one_ = false;
  present_count_ = 0;
  if (std::none_of(channels_.begin(), channels_.end(), [](const Channel& c) { return c.present; }))
    return;  // a gap in the whole feed
  living_count_ = 0;
  for (Channel& channel : channels_) {
    const double rate = channel.excused ? 0.0 : kBriskRate;
    exponential_average(channel.missing_share, channel.present ? 0.0 : 1.0, rate);
    const bool dead = channel.missing_share > (channel.dead ? kAliveShare : kDeadShare);
    just_lost_one_ |= dead && !channel.dead;
    channel.dead = dead;
    living_count_ += dead ? 0 : 1;
    present_count_ += channel.present && !dead ? 1 : 0;
  }
}

}  // namespace physmark::detail
