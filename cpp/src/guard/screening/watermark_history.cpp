#include "guard/screening/watermark_history.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "guard/averages.hpp"
#include "guard/safeguards.hpp"
#include "guard/screening/channel_filter.hpp"
#include "guard/shape.hpp"

namespace physmark::detail {
namespace {

/// The largest change of an excitation that is not garbage, in standard deviations of its usual
/// change. Fitted on the published records.
constexpr double kWatermarkTolerance = 1e3;
/// The correlation from frame to frame that an excitation may have and count as white.
constexpr double kLeastCorrelation = 0.05;
/// Rate of an excitation's offset, per frame. Fitted on the heat exchanger.
constexpr double kOffsetRate = 1.0 / 128;
/// An excitation rests while it stays within this share of its variance of one level. Derived: that
/// is four standard deviations of a noise of 8% of its size.
constexpr double kRestingShare = 0.1;

}  // namespace

WatermarkHistory::WatermarkHistory(const Shape& shape)
    : lags_(shape.lags),
      reach_(shape.reach),
      filters_(static_cast<std::size_t>(shape.inputs), ChannelFilter(kWatermarkTolerance)),
      filtered_(shape.inputs, shape.reach + shape.lags, shape.lags),
      stakes_(shape.inputs, shape.reach + shape.lags + 1, 1),
      runs_(count, shape.reach + 1, 1),
      newest_filtered_(Vector::Zero(shape.inputs)),
      newest_stake_(newest_filtered_),
      last_stake_(newest_filtered_),
      scaled_(newest_filtered_),
      level_(newest_filtered_),
      offset_(newest_filtered_),
      power_(newest_filtered_),
      lagged_product_(newest_filtered_) {}

void WatermarkHistory::record(std::span<const double> watermark, std::span<const double> signs,
                              const Vector* gains) noexcept {
  newest_stake_.swap(last_stake_);
  const bool whole = watermark.size() == filters_.size();
  const bool own = !signs.empty();
  bool known = true;
  bool still = true;
  bool strays = false;
  for (std::size_t j = 0; j < filters_.size(); ++j) {
    ChannelFilter& filter = filters_[j];
    const double value = whole ? watermark[j] : kUnknown;
    // The guard's own watermark is exact, and may leap when its amplitude is raised.
    const Sample sample =
        filter.update(value, {.surge = own ? kLargestValue : 1.0, .watermark = own});
    const bool good = sample == Sample::good;
    newest_filtered_[static_cast<Index>(j)] = good ? filter.deviation() : 0.0;
    // The filter's verdict may depend on a sign, so the guard's own bets must not use it.
    newest_stake_[static_cast<Index>(j)] = good ? value : 0.0;
    if (own) newest_stake_[static_cast<Index>(j)] = signs[j];
    // The guard's own watermark is a secret for as long as it is held.
    still &= !good || (filter.repeats().run() > 0.0 && !(own && value != 0.0));
    // A logged value far beyond the usual may be a glitch that the plant never saw.
    const double usual = widening_ * square(kLargestError) * power_[static_cast<Index>(j)];
    strays |= !own && mean_age_ > kFramesToRest && usual > 0.0 &&
              square(filter.deviation()) > usual && in_force("usual range");
    known &= sample != Sample::rejected && filter.shift() == 0.0 && !strays;
  }
  // Values that keep lying outside are the excitation's new size.
  widening_ =
      strays ? widening_ / kGateDecay : 1.0 + flushed((1.0 - kUsualRate) * (widening_ - 1.0));
  const auto longer = [this](Index run) { return recorded_ > 0 ? runs_.at(0, run) + 1.0 : 1.0; };
  const bool moved = own || leaves_its_level();
  if (!own && in_force("offset of an excitation")) remove_offset();
  predictable_ = !own && follows_the_last();
  const double latest = own || !in_force("driven gate") ? 0.0 : surge();
  moving_ = predictable_ && latest > square(kNegligibleChange);
  runs_.push(std::array{known ? longer(known_for) : 1.0,
                        strays ? 0.0 : (recorded_ > 0 ? longer(usual_for) : kInfinity),
                        still ? longer(still_for) : 0.0, moved ? 0.0 : longer(resting_for),
                        std::max(latest, flushed(kGateDecay * runs_.at(0, surge_then)))}
                 .data());
  recorded_ = std::min(recorded_ + 1, reach_ + 1);
  const auto scaled = [&](const Vector& values) {
    return gains != nullptr ? (scaled_ = values.cwiseProduct(*gains)).data() : values.data();
  };
  filtered_.push(scaled(newest_filtered_));
  stakes_.push(scaled(newest_stake_));
}

double WatermarkHistory::surge() const {
  double most = 0.0;
  for (Index j = 0; j < power_.size(); ++j) {
    // A white excitation counts by its size, since its change would depend on its sign.
    const double last = predictable_ ? last_stake_[j] : 0.0;
    const double usual = predictable_ ? 2.0 * (power_[j] - lagged_product_[j]) : power_[j];
    if (usual > 0.0) most = std::max(most, square(newest_stake_[j] - last) / usual);
  }
  return most;
}

bool WatermarkHistory::resting(Index delay) const {
  return runs_.at(delay, resting_for) > kFramesToRest;
}

Drive WatermarkHistory::drive(std::span<const Tap> taps) const {
  double surge = runs_.at(0, surge_then);
  for (const Tap& tap : taps) surge = std::max(surge, runs_.at(tap.delay, surge_then));
  return {.surge = std::max(1.0, surge / kLargestSquaredError),
          .held = predictable_,
          .moving = moving_};
}

void WatermarkHistory::forget() noexcept {
  std::fill(filters_.begin(), filters_.end(), ChannelFilter(kWatermarkTolerance));
  recorded_ = 0;
  mean_age_ = 0.0;
}

void WatermarkHistory::remove_offset() noexcept {
  // Only where chance cannot explain it, so that a guard's watermark is read as that guard reads
  // it.
  const double by_chance = square(kJumpTolerance) * 0.5 * kOffsetRate;
  for (Index j = 0; j < offset_.size(); ++j) {
    const double value = newest_stake_[j];
    if (value == 0.0 && newest_filtered_[j] == 0.0) continue;
    if (square(offset_[j]) > by_chance * power_[j]) newest_stake_[j] -= offset_[j];
    exponential_average(offset_[j], value, kOffsetRate);
  }
}

bool WatermarkHistory::leaves_its_level() noexcept {
  bool left = false;
  for (Index j = 0; j < level_.size(); ++j) {
    const double value = newest_stake_[j];
    const bool known = value != 0.0 || newest_filtered_[j] != 0.0;
    if (!known || !(square(value - level_[j]) > kRestingShare * power_[j])) continue;
    level_[j] = value;
    left = true;
  }
  return left;
}

bool WatermarkHistory::follows_the_last() noexcept {
  const double rate = young_rate(mean_age_, kScaleRate);
  const double by_chance = kLeastCorrelation + kLargestError / std::sqrt(mean_age_);
  bool follows = false;
  for (Index j = 0; j < power_.size(); ++j) {
    exponential_average(power_[j], square(newest_stake_[j]), rate);
    exponential_average(lagged_product_[j], newest_stake_[j] * last_stake_[j], rate);
    follows |= std::abs(lagged_product_[j]) > by_chance * power_[j];
  }
  return follows;
}

}  // namespace physmark::detail
