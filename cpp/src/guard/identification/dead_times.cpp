#include "guard/identification/dead_times.hpp"

#include <algorithm>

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
  tap_of_.setConstant(Alignment::kNoTap);
  share_.setZero();
  tap_count_ = 0;
}

std::optional<Index> DeadTimes::update(const EchoScan& scan, Index longest) noexcept {
  const Index sensor = scan.sensor();
  const auto arrival = [&](Index j) { return scan.arrivals()[static_cast<std::size_t>(j)]; };
  const auto delay_for = [&](Index j) {
    return std::clamp<Index>(arrival(j).onset - shape_.lags / kLagsPerLead, 0, shape_.reach);
  };
  // One move at a time: that which adds most.
  double most_gain = 0.0;
  Index input = 0;
  for (Index j = 0; j < shape_.inputs; ++j) {
    if (delay_of(tap_of_(j, sensor)) > longest) tap_of_(j, sensor) = Alignment::kNoTap;
    share_(j, sensor) = scan.share(j, delay_of(tap_of_(j, sensor)), shape_.lags);
    if (arrival(j).evidence < 1.0 || delay_for(j) > longest) continue;
    const double gain = scan.share(j, delay_for(j), shape_.lags) - share_(j, sensor);
    if (gain <= most_gain) continue;
    most_gain = gain;
    input = j;
  }
  std::optional<Index> fresh;
  if (most_gain > kLeastTapGain * share_.col(sensor).sum() &&
      most_gain * scan.frames() > kScanSurprise) {
    const double share = share_(input, sensor) + most_gain;
    const double wanted = share_(input, sensor) + kSharedTap * most_gain;
    auto tap = shared_tap(scan, input, wanted);
    if (!tap) tap = fresh = free_tap();
    if (fresh) {
      taps_[static_cast<std::size_t>(*fresh)] = {
          input, common_delay(scan, input, wanted).value_or(delay_for(input))};
      tap_count_ = std::max(tap_count_, static_cast<std::size_t>(*fresh) + 1);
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
  for (Index tap = Alignment::kNoTap; tap < std::ssize(taps()); ++tap) {
    if (tap != Alignment::kNoTap && taps_[static_cast<std::size_t>(tap)].input != input) continue;
    if (scan.share(input, delay_of(tap), shape_.lags) >= wanted) return tap;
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
  for (Index tap = 0; tap < std::ssize(taps()); ++tap) {
    const Index input = taps_[static_cast<std::size_t>(tap)].input;
    if (!(tap_of_.row(input).array() == tap).any()) return tap;
  }
  if (tap_count_ < taps_.size()) return std::ssize(taps());
  return std::nullopt;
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

bool DeadTimes::align(std::optional<Index> sensor, const Gram& gram,
                      Alignment& alignment) const noexcept {
  bool changed = false;
  for (Index j = 0; j < shape_.inputs; ++j) {
    Index tap = tap_of_(j, sensor.value_or(shape_.outputs));
    if (tap != Alignment::kNoTap && !gram.covers_tap(tap, j)) tap = Alignment::kNoTap;
    changed |= alignment.set(j, tap, delay_of(tap));
  }
  return changed;
}

Index DeadTimes::most_paths() const {
  Index most = 1;
  for (const Tap& tap : taps()) {
    const auto sensors = tap_of_.row(tap.input).head(shape_.outputs).array();
    Index paths = 0;
    for (Index other = Alignment::kNoTap; other < std::ssize(taps()); ++other) {
      paths += (sensors == other && share_.row(tap.input).array() > 0.0).any() ? 1 : 0;
    }
    most = std::max(most, paths);
  }
  return most;
}

}  // namespace physmark::detail
