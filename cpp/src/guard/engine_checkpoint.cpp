#include <algorithm>

#include "common/checkpoint.hpp"
#include "guard/engine.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {
namespace {

constexpr std::int64_t kLastStep = std::int64_t{1} << 62;

}  // namespace

template <class Self, class Archive>
void GuardEngine::serialize(Self& self, Archive& archive) {
  archive.integer(self.steps_, 0, kLastStep);
  Monitor::serialize_mode(self.joint(), archive);
  Sensors::serialize(self.sensors_, archive);
  WatermarkHistory::serialize(self.watermarks_, archive);
  Watermark::serialize(self.watermark_, archive);
  if (self.budget_) BudgetKeeper::serialize(*self.budget_, archive);
  Monitor::serialize(self.joint(), archive);
  Quarantine::serialize(self.rows_, self.joint().relearning(), archive);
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
  rows_.verified().watermark_covariance(watermark_covariance_);
  joint().resume(joint_equalizer_, watermark_covariance_, steps_);
  for (Monitor& monitor : channel_monitors()) {
    monitor.resume(channel_equalizer_, watermark_covariance_, steps_);
  }
  needs_ = survey_needs();
  if (std::ranges::any_of(monitors_, [](const Monitor& m) { return m.mode() == Mode::alarm; })) {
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
