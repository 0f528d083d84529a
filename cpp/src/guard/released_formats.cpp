#include "guard/released_formats.hpp"

#include "physmark/limits.hpp"

namespace physmark::detail {

void ReleasedFormats::read(GuardEngine& guard, CheckpointReader& archive) {
  archive.integer(guard.clock_.steps_, 0, kLastStep);
  guard.clock_.frame_ = guard.steps() - 1;
  if (archive.version() > 1) read_time_scale(guard, archive);

  Monitor& joint = guard.monitors_.at({});
  Monitor::serialize_mode(joint, archive);
  Frame& frame = guard.screen_.frame_;
  Sensors::serialize(frame.sensors, archive);
  WatermarkHistory::serialize(frame.watermarks, frame.own_watermark, archive);
  WatermarkPolicy::serialize(guard.policy_, archive);
  Monitor::serialize(joint, archive);
  TrainingSet::serialize(guard.rows_, std::ssize(guard.search_.dead_times().taps()), archive,
                         joint.relearning());

  // Format 1 has no channels. They are learned from its rows.
  guard.monitors_.attack_start_ = joint.cusum().rising_since();
  if (archive.version() > 1) read_channels(guard, archive);
}

void ReleasedFormats::read_time_scale(GuardEngine& guard, CheckpointReader& archive) {
  TimeScaleSearch& search = guard.search_;
  if (search.chooses_hold()) {
    Index hold = 1;
    archive.integer(hold, 1, kMaxAutoHold);
    search.set_hold(hold);
    guard.set_hold(hold);
    HoldChoice::serialize(*search.hold_choice_, archive);
  }
  archive.integer(guard.clock_.phase_, Index{0}, guard.hold() - 1);
  archive.integer(guard.clock_.frame_, std::int64_t{-1}, guard.steps() - 1);
  archive.flag(guard.screen_.frame_.own_watermark);
  TimeScaleSearch::serialize_scan(search, false, archive);
}

void ReleasedFormats::read_channels(GuardEngine& guard, CheckpointReader& archive) {
  MonitorBank& monitors = guard.monitors_;
  for (Index i = 0; i < guard.n_outputs() && monitors.has_channels(); ++i) {
    Monitor::serialize_mode(monitors.at(i), archive);
    Monitor::serialize(monitors.at(i), archive);
  }
  archive.integer(monitors.attack_start_, 0, kLastStep);
  std::int64_t acknowledged_at = 0;  // no longer needed
  archive.integer(acknowledged_at, 0, kLastStep);
  Refitter::serialize(guard.refitter_, archive);
  MonitorBank::serialize_suspects(monitors, archive);
}

}  // namespace physmark::detail
