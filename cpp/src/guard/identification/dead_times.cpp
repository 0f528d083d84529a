#include "guard/identification/dead_times.hpp"

#include <algorithm>
#include <utility>

#include "guard/identification/echo_scan.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {
namespace {

/// A tap begins one frame before the onset for each so many lags. These four are fitted on the
/// loops with dead time.
constexpr Index kLagsPerLead = 6;
/// The share that a new tap must add to the sensor's echo.
constexpr double kLeastTapGain = 0.4;
/// A tap that exists is taken instead if it gives this share of that.
constexpr double kSharedTap = 0.8;
/// The joint model changes its tap for one that shows this many times as much.
constexpr double kJointTapLead = 2.0;

}  // namespace

DeadTimes::DeadTimes(const Shape& shape, bool signs_in_common)
    : shape_(shape),
      signs_in_common_(signs_in_common),
      taps_(static_cast<std::size_t>(shape.most_taps())),
      tap_of_(shape.inputs, shape.outputs + 1),
      share_(shape.inputs, shape.outputs) {
  forget();
}

void DeadTimes::forget() noexcept {
  for (tap_count_ = 0; tap_count_ < shape_.inputs; ++tap_count_) {
    taps_[static_cast<std::size_t>(tap_count_)] = {.input = tap_count_};
    tap_of_.row(tap_count_).setConstant(tap_count_);
  }
  share_.setZero();
  unread_ = shape_.outputs;
}

std::optional<Index> DeadTimes::update(const EchoScan& scan, Index longest) noexcept {
  const Index sensor = scan.sensor();
  const auto arrival = [&](Index j) { return scan.arrivals()[static_cast<std::size_t>(j)]; };
  const auto delay_for = [&](Index j) {
    return std::clamp<Index>(arrival(j).onset - shape_.lags / kLagsPerLead, 0, shape_.reach);
  };
  unread_ = std::max<Index>(unread_ - 1, 0);
  // One move at a time: that which adds most.
  double most_gain = 0.0;
  Index input = 0;
  for (Index j = 0; j < shape_.inputs; ++j) {
    if (tap_at(tap_of_(j, sensor)).delay > longest) tap_of_(j, sensor) = j;
    share_(j, sensor) = scan.share(j, tap_at(tap_of_(j, sensor)).delay, shape_.lags);
    if (arrival(j).evidence < 1.0 || delay_for(j) > longest) continue;
    const double gain = scan.share(j, delay_for(j), shape_.lags) - share_(j, sensor);
    if (gain <= most_gain) continue;
    most_gain = gain;
    input = j;
  }
  std::optional<Index> fresh;
  const double chance = kScanSurprise / scan.frames();
  if (most_gain > std::max(kLeastTapGain * share_.col(sensor).sum(), chance)) {
    const double share = share_(input, sensor) + most_gain;
    const double wanted = share_(input, sensor) + kSharedTap * most_gain;
    auto tap = shared_tap(scan, input, wanted);
    if (!tap) tap = fresh = free_tap();
    if (!tap && shape_.lean() && worth_moving(input, sensor, most_gain, chance))
      tap = fresh = input;
    if (fresh) {
      taps_[static_cast<std::size_t>(*fresh)] = {
          input, common_delay(scan, input, wanted).value_or(delay_for(input))};
      tap_count_ = std::max(tap_count_, *fresh + 1);
    }
    if (tap) {
      tap_of_(input, sensor) = *tap;
      share_(input, sensor) = share;
    }
  }
  for (Index j = 0; j < shape_.inputs; ++j) offer_to_joint(j, tap_of_(j, sensor));
  return fresh;
}

std::optional<Index> DeadTimes::shared_tap(const EchoScan& scan, Index input, double wanted) const {
  for (Index tap = 0; tap < tap_count_; ++tap) {
    if (tap_at(tap).input != input) continue;
    if (scan.share(input, tap_at(tap).delay, shape_.lags) >= wanted) return tap;
  }
  return std::nullopt;
}

std::optional<Index> DeadTimes::common_delay(const EchoScan& scan, Index input,
                                             double wanted) const {
  if (!signs_in_common_) return std::nullopt;
  for (const Tap& tap : taps()) {
    if (scan.share(input, tap.delay, shape_.lags) >= wanted) return tap.delay;
  }
  return std::nullopt;
}

std::optional<Index> DeadTimes::free_tap() const {
  for (Index tap = shape_.inputs; tap < tap_count_; ++tap) {
    if (!(tap_of_.row(tap_at(tap).input).array() == tap).any()) return tap;
  }
  if (tap_count_ < std::ssize(taps_)) return tap_count_;
  return std::nullopt;
}

bool DeadTimes::worth_moving(Index input, Index sensor, double gain, double chance) const {
  // Each move raises the product of the sensors' echoes, so two never take a tap by turns.
  double ratio = 1.0;
  for (Index i = 0; i < shape_.outputs; ++i) {
    const double loss = tap_of_(input, i) == input ? share_(input, i) : 0.0;
    ratio *= 1.0 + (i == sensor ? gain : -loss) / (share_.col(i).sum() + chance);
  }
  return unread_ == 0 && ratio > 1.0 + kLeastTapGain;
}

void DeadTimes::offer_to_joint(Index input, Index tap) noexcept {
  Index& joint = tap_of_(input, shape_.outputs);
  if (tap == joint) return;
  const auto shown = [&](Index candidate) {
    const auto users = tap_of_.row(input).head(shape_.outputs).array() == candidate;
    return users.select(share_.row(input).array(), 0.0).sum();
  };
  const bool unused = !(tap_of_.row(input).head(shape_.outputs).array() == joint).any();
  if (unused || shown(tap) > kJointTapLead * shown(joint)) joint = tap;
}

bool DeadTimes::align(std::optional<Index> sensor, const Gram& gram, Indices& taps,
                      ArxModel& model) const noexcept {
  bool changed = false;
  for (Index j = 0; j < shape_.inputs; ++j) {
    Index tap = tap_of_(j, sensor.value_or(shape_.outputs));
    if (!gram.covers_tap(tap, j)) tap = j;
    changed |= std::exchange(taps[j], tap) != tap;
    model.dead_times[j] = tap_at(tap).delay;
  }
  model.longest_dead_time = model.dead_times.maxCoeff();
  return changed;
}

Index DeadTimes::most_paths() const {
  Index most = 1;
  for (const Tap& tap : taps().subspan(static_cast<std::size_t>(shape_.inputs))) {
    const auto sensors = tap_of_.row(tap.input).head(shape_.outputs).array();
    Index paths = 0;
    for (Index other = 0; other < tap_count_; ++other) {
      paths += (sensors == other && share_.row(tap.input).array() > 0.0).any() ? 1 : 0;
    }
    most = std::max(most, paths);
  }
  return most;
}

}  // namespace physmark::detail
