#pragma once

#include <span>

#include "common/dense.hpp"
#include "guard/frame_clock.hpp"
#include "guard/screening/frame_mean.hpp"
#include "guard/screening/sensors.hpp"
#include "guard/screening/watermark_history.hpp"

namespace physmark::detail {

/// The latest screened reading, and the watermarks before it.
struct Frame {
  explicit Frame(const Shape& shape) : sensors(shape.outputs), watermarks(shape) {}

  Sensors sensors;
  WatermarkHistory watermarks;
  /// Whether the guard drew the watermark on every step of the present or the last hold.
  bool own_watermark = true;
};

/// Turns raw readings and watermarks into frames: it takes their means over each hold, and screens
/// those. It uses no model.
class Screen {
 public:
  explicit Screen(const Shape& shape);

  /// Takes this step's reading. True if it ends a frame.
  bool read(std::span<const double> y, const FrameClock& clock, std::span<const Tap> taps) noexcept;
  /// Takes this step's watermark. `own` is whether the guard drew it.
  void add_watermark(std::span<const double> watermark, bool own, const FrameClock& clock) noexcept;
  /// Ends a hold, whose last `watermark` came from the guard's `signs` if it drew them all.
  void end_hold(std::span<const double> watermark, std::span<const double> signs,
                Index hold) noexcept;
  /// Starts afresh, for frames of another length.
  void forget() noexcept;

  [[nodiscard]] const Frame& frame() const { return frame_; }
  /// Each reading's variance within the latest frame, if the hold is above 1.
  [[nodiscard]] const Vector& spread() const { return reading_mean_.spread(); }
  /// The frame's readings, NaN where there is none, and then the watermark before them.
  std::span<const double> signals() noexcept;

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.flag(self.frame_.own_watermark);
    Sensors::serialize(self.frame_.sensors, archive);
    WatermarkHistory::serialize(self.frame_.watermarks, self.frame_.own_watermark, archive);
  }
  /// Completes a load. Two guards may load the rest of one hold, whose sign is then no secret.
  void resume(const FrameClock& clock) noexcept { frame_.own_watermark &= clock.starts_hold(); }

 private:
  friend class ReleasedFormats;

  Frame frame_;
  FrameMean reading_mean_;
  FrameMean watermark_mean_;
  Vector signals_;
};

}  // namespace physmark::detail
