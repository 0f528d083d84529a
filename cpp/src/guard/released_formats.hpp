#pragma once

#include "common/checkpoint.hpp"
#include "guard/engine.hpp"

namespace physmark::detail {

/// Reads a guard of format 1 or 2, whose fields are not in the order of the parts that own them.
class ReleasedFormats {
 public:
  /// `guard` is new, and made from the options at the head of the file.
  static void read(GuardEngine& guard, CheckpointReader& archive) {
    FrameClock& clock = guard.clock_;
    Frame& frame = guard.screen_.frame_;
    MonitorBank& monitors = guard.monitors_;
    Monitor& joint = monitors.at({});
    archive.integer(clock.steps_, 0, kLastStep);
    clock.frame_ = clock.steps() - 1;
    if (archive.version() > 1) {
      GuardEngine::serialize_hold(guard, archive);
      HoldChoice::serialize(guard.holds_, archive);
      archive.integer(clock.phase_, Index{0}, guard.hold() - 1);
      archive.integer(clock.frame_, std::int64_t{-1}, clock.steps() - 1);
      archive.flag(frame.own_watermark);
      GuardEngine::serialize_scan(guard, archive);
    }
    Monitor::serialize_mode(joint, archive);
    Sensors::serialize(frame.sensors, archive);
    WatermarkHistory::serialize(frame.watermarks, frame.own_watermark, archive);
    WatermarkPolicy::serialize(guard.policy_, archive);
    Monitor::serialize(joint, archive);
    TrainingSet::serialize(guard.rows_, std::ssize(guard.dead_times_.taps()), archive,
                           joint.relearning());
    monitors.attack_start_ = joint.cusum().rising_since();
    if (archive.version() == 1) return;  // it has no channels, which are learned from its rows

    for (Index i = 0; i < guard.n_outputs() && monitors.has_channels(); ++i) {
      Monitor::serialize_mode(monitors.at(i), archive);
      Monitor::serialize(monitors.at(i), archive);
    }
    archive.integer(monitors.attack_start_, 0, kLastStep);
    archive.skip(1);  // the step of the last acknowledgement
    Refitter::serialize(guard.refitter_, archive);
    MonitorBank::serialize_suspects(monitors, archive);
  }
};

}  // namespace physmark::detail
