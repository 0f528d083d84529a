#include "guard/screening/channel_filter.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "guard/averages.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {
namespace {

/// A deviation of this many gate widths moves the mean at once. Fitted on huge set-point steps.
constexpr double kLargestDeviation = 20.0;
/// A quantised sensor may always move by this many of its steps. Fitted on the two heaters.
constexpr double kQuantaAllowed = 3.5;
/// Growth of the gate's square on each jump in a row (ratio). Fitted on set-point steps.
constexpr double kGateGrowth = 16.0;

}  // namespace

double ChannelFilter::usual_range() const { return tolerance_ * std::sqrt(level_variance_); }

bool ChannelFilter::in_scale(double change) const {
  return square(change) < square(kOutOfScale) * change_variance_;
}

bool ChannelFilter::stuck(bool lowered) const {
  const bool coarse = kOutOfScale * square(resolution_) > change_variance_;
  return !(lowered && coarse) && repeats_.stuck();
}

Sample ChannelFilter::update(double raw_value, const Drive& drive, double explained) noexcept {
  shift_ = 0.0;
  missing_for_ = std::abs(raw_value) < kLargestValue ? 0.0 : missing_for_ + 1.0;
  if (missing_for_ > 0.0) {
    if (!between_updates()) {
      repeats_.add_gap();
      return Sample::rejected;
    }
    raw_value = last_raw_value_;
  }
  // A value that repeats must still do so.
  const double raw_change = std::abs(raw_value - std::exchange(last_raw_value_, raw_value));
  if (raw_change > 0.0) explained_ = explained;
  const double value = raw_value - explained_;
  if (!has_level_) {
    has_level_ = true;
    last_value_ = last_good_value_ = value;
    return Sample::unknown;
  }
  const double latest_change = value - last_value_;
  last_value_ = value;
  repeats_.add(latest_change == 0.0);
  if (!has_moved()) {
    last_good_value_ = value;
    return learn_first_change(raw_change);
  }

  // A sensor that seldom updates makes all its change on those steps.
  const double usual_gate_squared =
      std::max(square(tolerance_) * drive.surge * change_variance_ / repeats_.changing_share(),
               square(kQuantaAllowed * resolution_));
  const double gate_squared = std::max(usual_gate_squared, widened_gate_squared_);
  const double change = value - last_good_value_;
  if (square(change) <= gate_squared || !in_force("jump gate")) {
    last_good_value_ = value;
    holding_back_ = false;
    if (raw_change > 1.0 / kLargestValue) resolution_ = std::min(resolution_, raw_change);
    accept(change, usual_gate_squared, drive);
    if (drive.held) {
      // A coarse sensor's top level is no end of its range.
      const double margin = kNegligibleChange * std::sqrt(change_variance_);
      saturation_.add(raw_value, margin, drive.moving && margin > resolution_);
    } else {
      saturation_.fade();
    }
    if (change != 0.0) {
      tiny_changes_ = square(kOutOfScale * change) < change_variance_ ? tiny_changes_ + 1 : 0;
    }
    // The scale came from garbage, and would take far too long to fade.
    if (tiny_changes_ >= kTellingChanges && in_force("restart after garbage"))
      *this = ChannelFilter(tolerance_);
    return Sample::good;
  }
  if (!holding_back_) {
    holding_back_ = true;
  } else if (square(latest_change) > gate_squared) {
    widened_gate_squared_ = kGateGrowth * gate_squared;
  } else {
    last_good_value_ = value;
    holding_back_ = false;
    // New levels that keep coming are the signal's ordinary changes.
    exponential_average(change_variance_, usual_gate_squared, young_rate(scale_age_, kScaleRate));
    return Sample::unknown;
  }
  return Sample::rejected;
}

/// It allows for one update that is late or lost.
bool ChannelFilter::between_updates() const {
  return has_level_ && repeats_.period() > 1.0 && missing_for_ < 2.0 * repeats_.period();
}

void ChannelFilter::resume(std::optional<double> level) noexcept {
  if (!has_moved()) return;
  // A young mean would move quickly, and an echo with a dead time would not move with it.
  level_age_ = 1.0 / kLevelRate;
  has_level_ = level.has_value();
  last_raw_value_ = last_value_ = last_good_value_ = level.value_or(0.0);
}

Sample ChannelFilter::learn_first_change(double change) noexcept {
  if (change < 1.0 / kLargestValue) return Sample::unknown;
  first_changes_[static_cast<std::size_t>(first_count_++)] = change;
  if (!has_moved()) return Sample::unknown;
  const double largest_earlier =
      *std::max_element(first_changes_.begin(), first_changes_.end() - 1);
  std::sort(first_changes_.begin(), first_changes_.end());
  const double median = first_changes_[kFirstChanges / 2];
  resolution_ = first_changes_.front();
  change_variance_ = level_variance_ = square(median);
  scale_age_ = kFirstChanges;
  // Only now can a wild value among the first ones be told, and counted.
  return largest_earlier > kOutOfScale * median ? Sample::rejected : Sample::unknown;
}

void ChannelFilter::accept(double change, double usual_gate_squared, const Drive& drive) noexcept {
  widened_gate_squared_ = flushed(kGateDecay * widened_gate_squared_);
  if (square(change) > usual_gate_squared) {
    widened_gate_squared_ = std::max(widened_gate_squared_, square(kQuantaAllowed * change));
  }

  const double range_squared = std::max(square(tolerance_) * level_variance_, usual_gate_squared);
  // A huge step inflates that range, and the mean would then creep after it for thousands of steps.
  const double largest =
      square(kLargestDeviation * tolerance_) * std::max(transient_.recent_change(), square(change));
  const bool bounded =
      change != 0.0 && !drive.held && !drive.watermark && in_force("bound on a deviation");
  if (square(deviation_) > (bounded ? std::min(range_squared, largest) : range_squared) &&
      in_force("leap of the mean")) {
    shift_ = std::exchange(deviation_, 0.0);
  }
  exponential_average(deviation_, 0.0, young_rate(level_age_, kLevelRate));
  deviation_ += change;

  // A freeze says nothing of the channel's usual size. Nor does a pause: the returning echo would
  // look like a transient.
  const double scale_rate =
      repeats_.frozen() || drive.paused ? 0.0 : young_rate(scale_age_, kScaleRate);
  if (!drive.watermark) transient_.add(change, change_variance_, scale_rate, drive.lowered);
  exponential_average(change_variance_, std::min(square(change), usual_gate_squared), scale_rate);
  exponential_average(level_variance_, std::min(square(deviation_), range_squared), scale_rate);
  keep_above_full(change_variance_, full_change_variance_, drive.lowered);
  keep_above_full(level_variance_, full_level_variance_, drive.lowered);
}

}  // namespace physmark::detail
