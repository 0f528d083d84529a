#include "guard/identification/dead_times.hpp"

#include <algorithm>
#include <utility>

namespace physmark::detail {
namespace {

/// A tap begins one frame before the onset for each so many lags. These two are fitted on the loops
/// with dead time.
constexpr Index kLagsPerLead = 6;
/// The share that a change of tap must add to an echo.
constexpr double kLeastTapGain = 0.4;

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
  if (most_gain >
      std::max(kLeastTapGain * share_.col(sensor).sum(), kScanSurprise / scan.frames())) {
    fresh = move_tap(scan, input, delay_for(input), most_gain);
  }
  for (Index j = 0; j < shape_.inputs; ++j) {
    Index& joint = tap_of_(j, shape_.outputs);
    const Index tap = tap_of_(j, sensor);
    if (tap == joint) continue;
    const bool unused = !(tap_of_.row(j).head(shape_.outputs).array() == joint).any();
    if (unused || shown(tap) > (1.0 + kLeastTapGain) * shown(joint)) joint = tap;
  }
  return fresh;
}

std::optional<Index> DeadTimes::move_tap(const EchoScan& scan, Index input, Index delay,
                                         double gain) noexcept {
  const Index sensor = scan.sensor();
  const double wanted = share_(input, sensor) + gain / (1.0 + kLeastTapGain);
  std::optional<Index> shared;
  for (Index tap = tap_count_ - 1; tap >= 0; --tap) {
    const bool own = tap_at(tap).input == input;
    if (!(own || signs_in_common_) || scan.share(input, tap_at(tap).delay, shape_.lags) < wanted)
      continue;
    if (own) shared = tap;
    delay = tap_at(tap).delay;
  }
  std::optional<Index> fresh = shared ? std::nullopt : free_tap();
  if (!shared && !fresh) {
    if (!shape_.lean() || !worth_moving(input, sensor, gain, kScanSurprise / scan.frames()))
      return {};
    fresh = input;
  }
  const Index tap = tap_of_(input, sensor) = shared ? *shared : *fresh;
  share_(input, sensor) += gain;
  if (fresh) taps_[static_cast<std::size_t>(tap)] = {input, delay};
  tap_count_ = std::max(tap_count_, tap + 1);
  return fresh;
}

double DeadTimes::shown(Index tap) const {
  const auto users = tap_of_.row(tap_at(tap).input).head(shape_.outputs).array() == tap;
  return users.select(share_.row(tap_at(tap).input).array(), 0.0).sum();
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
    Index paths = 0;
    for (Index other = 0; other < tap_count_; ++other) {
      paths += tap_at(other).input == tap.input && shown(other) > 0.0 ? 1 : 0;
    }
    most = std::max(most, paths);
  }
  return most;
}

}  // namespace physmark::detail
