#include "guard/screening/signals.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "guard/averages.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

Signals::Signals(const Shape& shape)
    : shape_(shape),
      sensors_(shape.outputs),
      watermark_filters_(static_cast<std::size_t>(shape.inputs),
                         ChannelFilter(tuning::kWatermarkTolerance)),
      history_(shape),
      readings_(Vector::Zero(shape.outputs)),
      filled_echo_(readings_),
      watermarks_(Vector::Zero(shape.inputs)),
      unsettled_(shape.lags + 1) {}

void Signals::read(std::span<const double> reading) noexcept {
  sensors_.update(reading);
  for (Index i = 0; i < shape_.outputs; ++i) {
    const double shift = sensors_.filter(i).shift();
    if (shift != 0.0) history_.readings.lower(i, shift);
  }
  if (sensors_.any_present()) {
    unsettled_ = std::max<Index>(unsettled_ - 1, 0);
    steps_since_gap_ = std::min(steps_since_gap_ + 1, shape_.lags + 1);
  } else {
    unsettled_ = std::min(unsettled_ + 1, shape_.lags + 1);
    steps_since_gap_ = 0;
  }
}

void Signals::record_reading(const MatchedFilter& filter) noexcept {
  const ArxModel& model = filter.model();
  history_.filled_for = std::max<Index>(history_.filled_for - 1, 0);
  for (Index i = 0; i < shape_.outputs; ++i) {
    const ChannelFilter& channel = sensors_.filter(i);
    readings_[i] = sensors_.present(i) || !sensors_.dead(i) ? channel.deviation() : 0.0;
    filled_echo_[i] = 0.0;
    if (sensors_.present(i) || !model.exists() || !model.uses(i)) continue;
    // Left to itself for long, a model may run away.
    const double range = channel.usual_range();
    const double baseline = filter.baseline(i) - channel.deviation();
    if (!(std::abs(baseline) <= 2.0 * range && std::abs(filter.echo(i)) <= range)) continue;
    filled_echo_[i] = flushed(filter.echo(i));
    readings_[i] = flushed(filter.baseline(i) + filled_echo_[i]);
    history_.filled_for = shape_.lags;
  }
  history_.readings.push(readings_.data());
  history_.filled_echo.push(filled_echo_.data());
}

void Signals::record_watermark(std::span<const double> watermark) noexcept {
  const bool whole = watermark.size() == watermark_filters_.size();
  watermark_still_for_ = std::min(watermark_still_for_ + 1, shape_.lags + 1);
  for (std::size_t j = 0; j < watermark_filters_.size(); ++j) {
    ChannelFilter& filter = watermark_filters_[j];
    const Sample sample =
        filter.update(whole ? watermark[j] : std::numeric_limits<double>::quiet_NaN());
    watermarks_[static_cast<Index>(j)] = sample == Sample::good ? filter.deviation() : 0.0;
    if (sample == Sample::good && filter.repeats() == 0.0) watermark_still_for_ = 0;
    if (sample != Sample::rejected && filter.shift() == 0.0) continue;
    // What the plant was given is unknown, or far out of range: no reading is checked against it.
    unsettled_ = shape_.lags + 1;
    steps_since_gap_ = 0;
  }
  history_.watermarks.push(watermarks_.data());
}

}  // namespace physmark::detail
