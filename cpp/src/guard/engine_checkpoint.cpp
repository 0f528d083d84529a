#include <algorithm>

#include "common/checkpoint.hpp"
#include "guard/engine.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {
namespace {

constexpr std::int64_t kLastStep = std::int64_t{1} << 62;

}  // namespace

template <class Self, class Archive>
void GuardEngine::serialize_time_scale(Self& self, Archive& archive) {
  if (self.hold_choice_) {
    Index hold = self.hold_;
    archive.integer(hold, Index{1}, static_cast<Index>(kMaxAutoHold));
    if constexpr (Archive::kReading) self.set_hold(hold);
    HoldChoice::serialize(*self.hold_choice_, archive);
  }
  archive.integer(self.phase_, Index{0}, self.hold_ - 1);
  archive.integer(self.frame_, std::int64_t{-1}, self.steps_ - 1);
  archive.flag(self.own_watermark_);
  DeadTimes::serialize(self.dead_times_, archive);
  archive.number(self.scanned_for_);
  bool scanning = self.scanning();
  archive.flag(scanning);
  if (scanning) EchoScan::serialize(self.scan_, archive);
}

template <class Self, class Archive>
void GuardEngine::serialize(Self& self, Archive& archive) {
  archive.integer(self.steps_, 0, kLastStep);
  if (archive.version() > 1) {
    serialize_time_scale(self, archive);
  } else if constexpr (Archive::kReading) {
    self.frame_ = self.steps_ - 1;
  }
  Monitor::serialize_mode(self.joint(), archive);
  Sensors::serialize(self.sensors_, archive);
  WatermarkHistory::serialize(self.watermarks_, archive);
  Watermark::serialize(self.watermark_, archive);
  if (self.budget_) BudgetKeeper::serialize(*self.budget_, archive);
  Monitor::serialize(self.joint(), archive);
  Quarantine::serialize(self.rows_, std::ssize(self.dead_times_.taps()), self.joint().relearning(),
                        archive);
  if (archive.version() == 1) {
    // It has no channels. They are learned from its rows.
    if constexpr (Archive::kReading) self.attack_start_ = self.joint().cusum().rising_since();
    return;
  }
  for (std::size_t i = 1; i < self.monitors_.size(); ++i) {
    Monitor::serialize_mode(self.monitors_[i], archive);
    Monitor::serialize(self.monitors_[i], archive);
  }
  archive.integer(self.attack_start_, 0, kLastStep);
  archive.integer(self.acknowledged_at_, 0, kLastStep);
  archive.flag(self.channel_lost_);
  archive.integer(self.suspect_count_, 0, self.suspects_.size());
  for (auto& output : self.suspects_) archive.integer(output, 0, self.suspects_.size() - 1);
}

void GuardEngine::resume() {
  describe_watermark(rows_.verified());
  joint().resume(joint_equalizer_, spectrum_, frame_ + 1);
  for (Monitor& monitor : channel_monitors()) {
    monitor.resume(channel_equalizer_, spectrum_, frame_ + 1);
  }
  frame_end_ = steps_ - (phase_ == 0 ? hold_ : phase_);
  own_watermark_ &= phase_ == 0;  // two guards may load the rest of one hold
  needs_ = survey_needs();
  if (any_of_monitors([](const Monitor& m) { return m.mode() == Mode::alarm; })) {
    status_ = Status::alarm;
    needs_ = {};
  } else {
    start_channel_fits();
  }
  conclude();
}

std::vector<std::byte> GuardEngine::to_checkpoint() const {
  CheckpointWriter archive(CheckpointKind::guard);
  archive.integer(shape_.outputs, 1, kMaxOutputs);
  archive.integer(shape_.inputs, 1, kMaxInputs);
  archive.number(period_);
  archive.integer(hold_choice_ ? 0 : hold_, 0, kMaxHold);
  archive.flag(budget_.has_value());
  if (budget_) {
    archive.number(budget_->budget());
    archive.numbers(budget_->cost());
  } else {
    archive.numbers(watermark_.amplitude());
  }
  serialize(*this, archive);
  return archive.finish();
}

GuardEngine GuardEngine::from_checkpoint(std::span<const std::byte> bytes) {
  CheckpointReader archive(bytes, CheckpointKind::guard);
  GuardOptions options;
  archive.integer(options.n_outputs, 1, kMaxOutputs);
  archive.integer(options.n_inputs, 1, kMaxInputs);
  const auto length = static_cast<std::size_t>(
      Shape::of(static_cast<Index>(options.n_outputs), static_cast<Index>(options.n_inputs))
          .row_length());
  archive.expect_numbers(length * (length + 1) / 2);
  archive.number(options.false_alarm_period);
  if (archive.version() > 1) archive.integer(options.hold, 0, kMaxHold);
  if (options.hold == 0) options.hold = kAutoHold;
  bool has_budget = false;
  archive.flag(has_budget);
  if (has_budget) {
    archive.number(options.budget.emplace());
    const std::size_t signals = options.n_outputs + options.n_inputs;
    options.cost.resize(signals * signals);
    archive.numbers(options.cost);
  } else {
    options.amplitude.resize(options.n_inputs);
    archive.numbers(options.amplitude);
  }

  GuardEngine engine(options);
  serialize(engine, archive);
  archive.finish();
  engine.resume();
  return engine;
}

}  // namespace physmark::detail
