#include "common/checkpoint.hpp"
#include "guard/engine.hpp"
#include "guard/released_formats.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {
namespace {

/// A word for each byte.
template <class Text, class Archive>
void serialize_text(Text& text, Archive& archive) {
  std::size_t size = text.size();
  archive.integer(size, 0, kLastStep);
  archive.expect_numbers(size);
  if constexpr (Archive::kReading) text.resize(size);
  for (auto& letter : text) {
    int byte = static_cast<unsigned char>(letter);
    archive.integer(byte, 0, 255);
    if constexpr (Archive::kReading) letter = static_cast<char>(byte);
  }
}

/// A checkpoint holds finite numbers only. A flag before each says whether it is `none`.
template <class Limits, class Archive>
void serialize_limits(Limits& limits, double none, Archive& archive) {
  for (auto& limit : limits) {
    bool finite = limit != none;
    archive.flag(finite);
    if (finite) archive.number(limit);
  }
}

}  // namespace

template <class Self, class Archive>
void GuardEngine::serialize(Self& self, Archive& archive) {
  if (self.search_.chooses_hold()) {
    Index hold = self.hold();
    archive.integer(hold, 1, kMaxAutoHold);
    if constexpr (Archive::kReading) {
      self.search_.set_hold(hold);
      self.set_hold(hold);
    }
  }
  FrameClock::serialize(self.clock_, archive);
  WatermarkSource::serialize(self.source_, archive);
  Screen::serialize(self.screen_, archive);
  MonitorBank::serialize(self.monitors_, archive);
  TimeScaleSearch::serialize(self.search_, self.scanning(), archive);
  TrainingSet::serialize(self.rows_, std::ssize(self.search_.dead_times().taps()), archive);
  Refitter::serialize(self.refitter_, archive);
  GainSchedule::serialize(self.schedule_, archive);
  serialize_text(self.note_, archive);
}

void GuardEngine::resume() {
  source_.allow_for(schedule_.gains());
  WatermarkSpectrum spectrum(shape_);
  source_.describe(rows_.verified(), screen_.frame().own_watermark, spectrum);
  clock_.resume();
  monitors_.resume(spectrum, clock_);
  follow_settings();
  screen_.resume(clock_);
  if (!monitors_.alarmed()) refitter_.start_channels(refit_inputs(), source_);
}

std::vector<std::byte> GuardEngine::to_checkpoint() const {
  CheckpointWriter archive(CheckpointKind::guard);
  archive.integer(shape_.outputs, 1, kMaxOutputs);
  archive.integer(shape_.inputs, 1, kMaxInputs);
  archive.number(period_);
  archive.integer(search_.chooses_hold() ? 0 : hold(), 0, kMaxHold);
  archive.flag(source_.budgeted());
  if (const auto& budget = source_.budget()) {
    archive.number(budget->budget());
    archive.numbers(budget->cost());
    archive.flag(amplitude().allFinite());
  }
  if (amplitude().allFinite()) archive.numbers(amplitude());
  serialize_limits(sizer().low(), -kInfinity, archive);
  serialize_limits(sizer().high(), kInfinity, archive);
  archive.integer(n_setpoints(), 0, kMaxSetpoints);
  std::vector<double> targets(static_cast<std::size_t>(shape_.outputs));
  for (Index i = 0; double& target : targets) target = target_delay(i++);
  serialize_limits(targets, kInfinity, archive);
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
  bool has_cap = false;
  archive.flag(has_budget);
  if (has_budget) {
    archive.number(options.budget.emplace());
    const std::size_t signals = options.n_outputs + options.n_inputs;
    options.cost.resize(signals * signals);
    archive.numbers(options.cost);
    if (archive.version() > 2) archive.flag(has_cap);
  }
  if (has_cap || !has_budget) {
    options.amplitude.resize(options.n_inputs);
    archive.numbers(options.amplitude);
  }
  if (archive.version() > 2) {
    options.low_limit.assign(options.n_inputs, -kInfinity);
    options.high_limit.assign(options.n_inputs, kInfinity);
    serialize_limits(options.low_limit, -kInfinity, archive);
    serialize_limits(options.high_limit, kInfinity, archive);
    archive.integer(options.n_setpoints, 0, kMaxSetpoints);
    options.target_delay.assign(options.n_outputs, kInfinity);
    serialize_limits(options.target_delay, kInfinity, archive);
    archive.expect_numbers(static_cast<std::size_t>(
        SetpointResponse::saved_size(static_cast<Index>(options.n_setpoints))));
  }

  GuardEngine engine(options);
  if (archive.version() < 3) {
    ReleasedFormats::read(engine, archive);
  } else {
    serialize(engine, archive);
  }
  archive.finish();
  engine.resume();
  return engine;
}

}  // namespace physmark::detail
