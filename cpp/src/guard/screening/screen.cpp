#include "guard/screening/screen.hpp"

namespace physmark::detail {

Screen::Screen(const Shape& shape, Index n_setpoints)
    : frame_(shape),
      reading_mean_(shape.outputs),
      watermark_mean_(shape.inputs),
      response_(shape.outputs, n_setpoints),
      signals_(Vector::Zero(shape.outputs + shape.inputs)) {}

bool Screen::read(std::span<const double> y, const FrameClock& clock, std::span<const Tap> taps,
                  std::span<const double> setpoints) noexcept {
  Sensors& sensors = frame_.sensors;
  const bool held = clock.hold() > 1;
  const bool bad = held && !reading_mean_.add(y);
  const std::int64_t counted = sensors.skipped();
  const bool predicted = n_setpoints() > 0;
  if (predicted) response_.take(setpoints, clock.hold());
  if (clock.starts_hold()) {
    const auto means = held ? reading_mean_.take() : y;
    if (predicted) response_.update(means, sensors);
    Drive drive = frame_.watermarks.drive(taps);
    drive.lowered = frame_.sizes.quieting.was_active;
    sensors.update(means, drive, predicted ? response_.explained().data() : nullptr);
  }
  sensors.follow_stalls(y, clock.hold());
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
  const Sensors& sensors = frame_.sensors;
  for (Index i = 0; i < sensors.size(); ++i) {
    signals_[i] = sensors.good(i) ? sensors.filter(i).deviation() : kUnknown;
  }
  signals_.tail(signals_.size() - sensors.size()) = frame_.watermarks.filtered().last(1);
  return {signals_.data(), static_cast<std::size_t>(signals_.size())};
}

}  // namespace physmark::detail
