#include "guard/screening/screen.hpp"

#include <limits>

namespace physmark::detail {

Screen::Screen(const Shape& shape, Index n_setpoints)
    : frame_(shape),
      reading_mean_(shape.outputs),
      watermark_mean_(shape.inputs),
      setpoint_mean_(n_setpoints),
      response_(shape.outputs, n_setpoints),
      signals_(Vector::Zero(shape.outputs + shape.inputs)) {}

bool Screen::read(std::span<const double> y, const FrameClock& clock, std::span<const Tap> taps,
                  std::span<const double> setpoints) noexcept {
  Sensors& sensors = frame_.sensors;
  const bool held = clock.hold() > 1;
  const bool bad = held && !reading_mean_.add(y);
  const std::int64_t counted = sensors.skipped();
  const bool predicted = n_setpoints() > 0;
  if (held && predicted) setpoint_mean_.add(setpoints);
  if (clock.starts_hold()) {
    if (held) y = reading_mean_.take();
    if (predicted) response_.update(held ? setpoint_mean_.take() : setpoints, y, sensors);
    Drive drive = frame_.watermarks.drive(taps);
    drive.lowered = frame_.sizes.quieting.was_active;
    sensors.update(y, drive, predicted ? response_.explained().data() : nullptr);
  }
  if (bad && sensors.skipped() == counted) sensors.count_skipped();
  return clock.starts_hold();
}

void Screen::add_watermark(std::span<const double> watermark, bool own,
                           const FrameClock& clock) noexcept {
  frame_.own_watermark = own && (clock.starts_hold() || frame_.own_watermark);
  if (clock.hold() > 1) watermark_mean_.add(watermark);
}

void Screen::end_hold(std::span<const double> watermark, std::span<const double> signs, Index hold,
                      const Vector* gains) noexcept {
  frame_.watermarks.record(hold > 1 ? watermark_mean_.take(static_cast<double>(hold)) : watermark,
                           frame_.own_watermark ? signs : std::span<const double>{}, gains);
}

void Screen::forget() noexcept {
  frame_.sensors.forget();
  frame_.watermarks.forget();
  response_.forget();
}

std::span<const double> Screen::signals() noexcept {
  constexpr double kNone = std::numeric_limits<double>::quiet_NaN();
  const Sensors& sensors = frame_.sensors;
  for (Index i = 0; i < sensors.size(); ++i) {
    signals_[i] = sensors.good(i) ? sensors.filter(i).deviation() : kNone;
  }
  signals_.tail(signals_.size() - sensors.size()) = frame_.watermarks.filtered().last(1);
  return {signals_.data(), static_cast<std::size_t>(signals_.size())};
}

}  // namespace physmark::detail
