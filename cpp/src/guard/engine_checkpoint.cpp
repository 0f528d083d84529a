#include "common/checkpoint.hpp"
#include "guard/engine.hpp"
#include "guard/released_formats.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {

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
}

void GuardEngine::resume() {
  WatermarkSpectrum spectrum(shape_);
  source_.describe(rows_.verified(), screen_.frame().own_watermark, spectrum);
  clock_.resume();
  screen_.resume(clock_);
  monitors_.resume(spectrum, clock_);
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
    archive.flag(source_.amplitude().size() > 0);
  }
  archive.numbers(source_.amplitude());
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
