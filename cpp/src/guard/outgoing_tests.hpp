#pragma once

#include <cstdint>
#include <span>

#include "guard/detection/monitor_bank.hpp"
#include "guard/frame_clock.hpp"
#include "guard/screening/screen.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {

/// The longest delay that any of the monitors expects, in steps. Those above `useless` do not
/// count.
double slowest_delay(const MonitorBank& monitors, const FrameClock& clock, double useless);

/// The tests of the last hold, which go on while the models of a new one are learned.
///
/// A linear model holds for any input. So a copy of the screen and the monitors goes on making
/// frames of the old length, of a watermark that now has another hold. It learns nothing more.
class OutgoingTests {
 public:
  OutgoingTests(const Shape& shape, double false_alarm_period, Index n_setpoints);

  /// Takes over the guard's tests between two holds. `spectrum` must describe their rows.
  void begin(const FrameClock& clock, const Screen& screen, const MonitorBank& monitors) noexcept;
  WatermarkSpectrum& spectrum() { return spectrum_; }
  /// Takes the hold that the watermark has from now on.
  void expect_hold(Index hold) noexcept;
  /// Once the new tests are ready. These go on until a replay that has begun by now would be
  /// caught.
  void hand_over() noexcept;

  // The two halves of a step, while they are `running`. `guard` is the clock of the new hold.
  void test(std::span<const double> y, std::span<const double> setpoints, const Sizes& sizes,
            const FrameClock& guard) noexcept;
  /// See Screen::end_hold.
  void record(std::span<const double> watermark, bool own, std::span<const double> stakes,
              const Vector* gains, const FrameClock& guard) noexcept;

  [[nodiscard]] bool running() const { return clock_.steps() < last_step_ || alarmed(); }
  /// Whether they have yet to hand over.
  [[nodiscard]] bool in_charge() const { return last_step_ == kLastStep; }
  [[nodiscard]] bool alarmed() const { return monitors_.alarmed(); }
  [[nodiscard]] const FrameClock& clock() const { return clock_; }
  [[nodiscard]] const Frame& frame() const { return screen_.frame(); }
  [[nodiscard]] const MonitorBank& monitors() const { return monitors_; }
  MonitorBank& monitors() { return monitors_; }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    bool running = self.running();
    archive.flag(running);
    if (!running) return;
    Index hold = self.clock_.hold();
    archive.integer(hold, 1, kMaxAutoHold);
    if constexpr (Archive::kReading) {
      self.clock_.set_hold(hold);
      self.monitors_.set_hold(hold);
    }
    archive.integer(self.last_step_, 0, kLastStep);
    archive.number(self.liveliness_);
    archive.require(self.liveliness_ >= 1.0, "a share is out of range");
    archive.numbers(self.spectrum_.covariance);
    archive.numbers(self.spectrum_.colour);
    archive.flag(self.spectrum_.shares_signs);
    FrameClock::serialize(self.clock_, archive);
    Screen::serialize(self.screen_, archive);
    MonitorBank::serialize(self.monitors_, archive);
  }
  /// Completes a load.
  void resume();

 private:
  /// Keeps the screen's scales as they are, and leaves it to the guard's own monitors to be
  /// patient.
  void stop_learning() noexcept;

  FrameClock clock_;
  Screen screen_;
  MonitorBank monitors_;
  WatermarkSpectrum spectrum_;
  std::int64_t last_step_ = 0;
  double liveliness_ = 1.0;  // the rise of the readings' slow variance that the screen allows for
  bool new_draw_ = false;    // within this frame
  Vector stakes_;
};

}  // namespace physmark::detail
