#pragma once

#include <span>

#include "common/dense.hpp"
#include "guard/frame_clock.hpp"
#include "guard/screening/frame_mean.hpp"
#include "guard/screening/sensors.hpp"
#include "guard/screening/setpoint_response.hpp"
#include "guard/screening/watermark_history.hpp"
#include "guard/sizes.hpp"

namespace physmark::detail {

/// The latest screened reading, and the watermarks before it.
struct Frame {
  explicit Frame(const Shape& shape)
      : sensors(shape.outputs), watermarks(shape), sizes(shape.inputs) {}

  Sensors sensors;
  WatermarkHistory watermarks;
  Sizes sizes;  // of this step's watermark
  /// Whether the guard drew the watermark on every step of the present or the last hold.
  bool own_watermark = true;
};

/// Turns raw readings and watermarks into frames: it takes their means over each hold, and screens
/// those. It takes off what the set points explain, and uses no model of the echo.
class Screen {
 public:
  explicit Screen(const Shape& shape, Index n_setpoints = 0);

  /// Takes this step's reading and set points. True if it ends a frame.
  bool read(std::span<const double> y, const FrameClock& clock, std::span<const Tap> taps,
            std::span<const double> setpoints = {}) noexcept;
  /// Takes this step's watermark. `own` is whether the guard drew it.
  void add_watermark(std::span<const double> watermark, bool own, const FrameClock& clock) noexcept;
  /// Ends a hold, whose last `watermark` came from the guard's `signs` if it drew them all.
  void end_hold(std::span<const double> watermark, std::span<const double> signs, Index hold,
                const Vector* gains = nullptr) noexcept;
  Sizes& sizes() { return frame_.sizes; }
  /// Starts afresh, for frames of another length.
  void forget() noexcept;
  /// Whether a pause keeps the watermark from this sensor.
  void set_paused(Index output, bool paused) noexcept { frame_.sensors.set_paused(output, paused); }
  /// See ChannelFilter.
  void scale_slow_variances(double factor) noexcept { frame_.sensors.scale_slow_variances(factor); }

  [[nodiscard]] const Frame& frame() const { return frame_; }
  [[nodiscard]] Index n_setpoints() const { return response_.n_setpoints(); }
  /// Each reading's variance within the latest frame, if the hold is above 1.
  [[nodiscard]] const Vector& spread() const { return reading_mean_.spread(); }
  /// The frame's readings, NaN where there is none, and then the watermark before them.
  std::span<const double> signals() noexcept;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.flag(self.frame_.own_watermark);
    Sensors::serialize(self.frame_.sensors, archive);
    WatermarkHistory::serialize(self.frame_.watermarks, self.frame_.own_watermark, archive);
    archive.flag(self.frame_.sizes.varied);
    SetpointResponse::serialize(self.response_, archive);
  }
  /// Completes a load. Two guards may load the rest of one hold, whose sign is then no secret.
  void resume(const FrameClock& clock) noexcept { frame_.own_watermark &= clock.starts_hold(); }

 private:
  friend class ReleasedFormats;

  Frame frame_;
  FrameMean reading_mean_;
  FrameMean watermark_mean_;
  SetpointResponse response_;
  Vector signals_;
};

}  // namespace physmark::detail
