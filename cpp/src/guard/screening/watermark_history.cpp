#include "guard/screening/watermark_history.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "guard/averages.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

WatermarkHistory::WatermarkHistory(const Shape& shape)
    : lags_(shape.lags),
      filters_(static_cast<std::size_t>(shape.inputs), ChannelFilter(tuning::kWatermarkTolerance)),
      filtered_(shape.inputs, shape.lags),
      applied_(filtered_),
      newest_filtered_(Vector::Zero(shape.inputs)),
      newest_applied_(newest_filtered_),
      offset_(newest_filtered_),
      power_(newest_filtered_),
      lagged_product_(newest_filtered_) {}

void WatermarkHistory::record(std::span<const double> watermark, bool own) noexcept {
  const bool whole = watermark.size() == filters_.size();
  still_for_ = std::min(still_for_ + 1, lags_ + 1);
  bool known = true;
  for (std::size_t j = 0; j < filters_.size(); ++j) {
    ChannelFilter& filter = filters_[j];
    const double value = whole ? watermark[j] : std::numeric_limits<double>::quiet_NaN();
    const Sample sample = filter.update(value);
    const bool good = sample == Sample::good;
    newest_filtered_[static_cast<Index>(j)] = good ? filter.deviation() : 0.0;
    // The filter's verdict may depend on a sign, and so has no say in the guard's own bets.
    newest_applied_[static_cast<Index>(j)] = good || own ? value : 0.0;
    if (good && filter.repeats() == 0.0) still_for_ = 0;
    known &= sample != Sample::rejected && filter.shift() == 0.0;
  }
  known_for_ = known ? std::min(known_for_ + 1, lags_ + 1) : 1;
  if (!own) remove_offset();
  predictable_ = !own && follows_the_last();
  filtered_.push(newest_filtered_.data());
  applied_.push(newest_applied_.data());
}

void WatermarkHistory::remove_offset() noexcept {
  // Only where chance cannot explain it, so that a guard's watermark is read as that guard reads
  // it.
  const double by_chance = square(tuning::kOffsetErrors) * 0.5 * tuning::kOffsetRate;
  for (Index j = 0; j < offset_.size(); ++j) {
    const double value = newest_applied_[j];
    if (value == 0.0 && newest_filtered_[j] == 0.0) continue;
    if (square(offset_[j]) > by_chance * power_[j]) newest_applied_[j] -= offset_[j];
    exponential_average(offset_[j], value, tuning::kOffsetRate);
  }
}

bool WatermarkHistory::follows_the_last() noexcept {
  const double rate = young_rate(mean_age_, tuning::kScaleRate);
  const double by_chance =
      tuning::kLeastCorrelation + tuning::kCorrelationErrors / std::sqrt(mean_age_);
  const auto last = applied_.last(1);
  bool follows = false;
  for (Index j = 0; j < power_.size(); ++j) {
    exponential_average(power_[j], square(newest_applied_[j]), rate);
    exponential_average(lagged_product_[j], newest_applied_[j] * last[j], rate);
    follows |= std::abs(lagged_product_[j]) > by_chance * power_[j];
  }
  return follows;
}

}  // namespace physmark::detail
