#include "guard/outgoing_tests.hpp"

#include <algorithm>
#include <utility>

#include "guard/averages.hpp"
#include "guard/safeguards.hpp"

namespace physmark::detail {
namespace {

/// The expected delays for which they go on after handing over.
constexpr double kDelaysToFinish = 4.0;

}  // namespace

double slowest_delay(const MonitorBank& monitors, const FrameClock& clock, double useless) {
  double slowest = 0.0;
  for (const Monitor& monitor : monitors.all()) {
    const double delay = clock.steps_to_verdict(monitor.evidence().steady_delay());
    if (delay <= useless) slowest = std::max(slowest, delay);
  }
  return slowest;
}

OutgoingTests::OutgoingTests(const Shape& shape, double false_alarm_period, Index n_setpoints)
    : clock_(shape, 1),
      screen_(shape, n_setpoints),
      monitors_(shape, false_alarm_period, false),
      spectrum_(shape),
      stakes_(Vector::Zero(shape.inputs)) {}

void OutgoingTests::begin(const FrameClock& clock, const Screen& screen,
                          const MonitorBank& monitors) noexcept {
  // Each copy has the size of its original already, and so takes no memory.
  clock_ = clock;
  screen_ = screen;
  monitors_.take_tests(monitors);
  last_step_ = kLastStep;
  liveliness_ = 1.0;
  new_draw_ = false;
  stop_learning();
}

void OutgoingTests::stop_learning() noexcept {
  monitors_.set_patience(kInfinity);
  for (Index i = 0; i < frame().sensors.size(); ++i) screen_.set_paused(i, true);
}

void OutgoingTests::expect_hold(Index hold) noexcept {
  if (!in_force("lively outgoing tests")) return;
  // A watermark that is held s times as long has s times the power at low frequencies.
  const double ratio = static_cast<double>(hold) / static_cast<double>(clock_.hold());
  const double liveliness = std::max(ratio, 1.0);
  screen_.scale_slow_variances(liveliness / std::exchange(liveliness_, liveliness));
}

void OutgoingTests::hand_over() noexcept {
  const double slowest = slowest_delay(monitors_, clock_, static_cast<double>(kLastStep >> 8));
  last_step_ = clock_.steps() + static_cast<std::int64_t>(kDelaysToFinish * slowest);
}

void OutgoingTests::test(std::span<const double> y, std::span<const double> setpoints,
                         const Sizes& sizes, const FrameClock& guard) noexcept {
  if (sizes.varied || sizes.within_limits || frame().sizes.within_limits) {
    screen_.sizes() = sizes;
    screen_.sizes().quieting.frames_at_full *=
        static_cast<double>(guard.hold()) / static_cast<double>(clock_.hold());
  }
  const bool ended = screen_.read(y, clock_, {}, setpoints);
  if (frame().sensors.near_stall()) monitors_.follow_stalls(frame().sensors);
  if (ended) {
    clock_.end_frame();
    monitors_.start_frame();
  }
  if (monitors_.tests_due()) monitors_.test(frame(), clock_, 0.0);
}

void OutgoingTests::record(std::span<const double> watermark, bool own,
                           std::span<const double> stakes, const Vector* gains,
                           const FrameClock& guard) noexcept {
  screen_.add_watermark(watermark, own, clock_);
  new_draw_ |= guard.starts_hold();
  if (!clock_.end_step()) return;
  // A sign is a fair coin only once, and acts for as much of the frame as its hold covers.
  const double covered = static_cast<double>(guard.hold()) / static_cast<double>(clock_.hold());
  const double share = std::exchange(new_draw_, false) ? std::min(covered, 1.0) : 0.0;
  stakes_ = share * Vector::Map(stakes.data(), stakes_.size());
  screen_.end_hold(watermark, {stakes_.data(), stakes.size()}, clock_.hold(), gains);
}

void OutgoingTests::resume() {
  if (!monitors_.joint().had_echo()) return;  // none were saved
  clock_.resume();
  monitors_.resume(spectrum_, clock_);
  screen_.resume(clock_);
  stop_learning();
}

}  // namespace physmark::detail
