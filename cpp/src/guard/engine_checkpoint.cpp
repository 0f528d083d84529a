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

/// A checkpoint holds finite numbers only, so a flag before each says whether it is `none`. A
/// single one stands for all.
template <class Archive>
void serialize_limits(std::vector<double>& limits, std::size_t count, double none,
                      Archive& archive) {
  limits.resize(count, limits.empty() ? none : double{limits[0]});
  for (auto& limit : limits) {
    bool finite = limit != none;
    archive.flag(finite);
    if (finite) archive.number(limit);
    if (!finite) limit = none;
  }
}

/// The options that are new in format 4.
template <class Archive>
void serialize_rules(GuardOptions& options, std::vector<std::size_t>& required, Archive& archive) {
  std::size_t count = required.size();
  archive.integer(count, 0, options.n_outputs);
  required.resize(count);
  for (std::size_t& output : required) archive.integer(output, 0, options.n_outputs - 1);
  // A patience or a range that was not given is zero.
  const GainRange range = options.gain_range.value_or(GainRange{0.0, 0.0});
  std::vector<double> numbers{options.patience.value_or(0.0), range.low, range.high};
  serialize_limits(numbers, numbers.size(), kInfinity, archive);
  options.patience = numbers[0] == 0.0 ? std::nullopt : std::optional(numbers[0]);
  if (numbers[2] != 0.0) options.gain_range = GainRange{numbers[1], numbers[2]};
  archive.integer(options.max_dead_time, 0, kMaxDeadTime);
}

/// The head of the file.
template <class Archive>
void serialize_options(GuardOptions& options, std::vector<std::size_t> required, Archive& archive) {
  archive.integer(options.n_outputs, 1, kMaxOutputs);
  archive.integer(options.n_inputs, 1, kMaxInputs);
  const Shape shape =
      Shape::of(static_cast<Index>(options.n_outputs), static_cast<Index>(options.n_inputs), 0);
  // A short file must be refused before the memory of a large guard is taken. No reach needs less.
  Index least = shape.row_length() * (shape.row_length() + 1) / 2;
  archive.expect_numbers(static_cast<std::size_t>(least));
  archive.number(options.false_alarm_period);
  std::size_t hold = archive.version() == 1 ? 1 : options.hold == kAutoHold ? 0 : options.hold;
  if (archive.version() > 1) archive.integer(hold, 0, kMaxHold);
  options.hold = hold == 0 ? kAutoHold : hold;
  bool has_budget = options.budget.has_value();
  bool has_cap = !options.amplitude.empty();
  archive.flag(has_budget);
  if (has_budget) {
    options.budget = options.budget.value_or(0.0);
    archive.number(*options.budget);
    const std::size_t signals = options.n_outputs + options.n_inputs;
    options.cost.resize(signals * signals);
    archive.numbers(options.cost);
    if (archive.version() > 2) archive.flag(has_cap);
  }
  if (has_cap || !has_budget) {
    options.amplitude.resize(options.n_inputs);
    archive.numbers(options.amplitude);
  }
  if (archive.version() > 3) serialize_rules(options, required, archive);
  options.required = std::move(required);
  if (archive.version() < 3) return;
  serialize_limits(options.low_limit, options.n_inputs, -kInfinity, archive);
  serialize_limits(options.high_limit, options.n_inputs, kInfinity, archive);
  archive.integer(options.n_setpoints, 0, kMaxSetpoints);
  serialize_limits(options.target_delay, options.n_outputs, kInfinity, archive);
  least += SetpointResponse::saved_size(static_cast<Index>(options.n_setpoints));
  if (has_budget && archive.version() > 3) least += BudgetKeeper::saved_size(shape);
  archive.expect_numbers(static_cast<std::size_t>(least));
}

}  // namespace

template <class Self, class Archive>
void GuardEngine::serialize_hold(Self& self, Archive& archive) {
  if (!self.holds_.automatic()) return;
  Index hold = self.hold();
  archive.integer(hold, 1, kMaxAutoHold);
  if constexpr (Archive::kReading) self.set_hold(hold);
}

template <class Self, class Archive>
void GuardEngine::serialize_scan(Self& self, Archive& archive) {
  bool running = self.scanning();
  DeadTimes::serialize(self.dead_times_, archive);
  archive.number(self.scanned_for_);
  archive.flag(running);
  if (running) EchoScan::serialize(self.scan_, archive);
}

template <class Self, class Archive>
void GuardEngine::serialize(Self& self, Archive& archive) {
  serialize_hold(self, archive);
  FrameClock::serialize(self.clock_, archive);
  WatermarkPolicy::serialize(self.policy_, archive);
  Screen::serialize(self.screen_, archive);
  MonitorBank::serialize(self.monitors_, archive);
  HoldChoice::serialize(self.holds_, archive);
  serialize_scan(self, archive);
  TrainingSet::serialize(self.rows_, std::ssize(self.dead_times_.taps()), archive);
  Refitter::serialize(self.refitter_, archive);
  GainSchedule::serialize(self.schedule_, archive);
  serialize_text(self.note_, archive);
  if (archive.version() < 4) return;
  Bulletin::serialize(self.bulletin_, archive);
  if (self.outgoing_) OutgoingTests::serialize(*self.outgoing_, archive);
}

void GuardEngine::resume() {
  policy_.allow_for(schedule_.gains());
  WatermarkSpectrum spectrum(shape_);
  policy_.describe(rows_.verified(), screen_.frame().own_watermark, spectrum);
  clock_.resume();
  monitors_.resume(spectrum, clock_);
  if (outgoing_) outgoing_->resume();
  follow_settings();
  screen_.resume(clock_);
  if (!alarmed()) refitter_.start(refit_inputs(), false);
}

void GuardEngine::write(CheckpointWriter& archive) const {
  GuardOptions options = options_;
  options.amplitude.clear();
  if (amplitude().allFinite()) options.amplitude.assign(amplitude().begin(), amplitude().end());
  policy_.write_options(options);
  std::vector<std::size_t> outputs;
  for (Index i = 0; i < shape_.outputs; ++i) {
    if (required(i)) outputs.push_back(static_cast<std::size_t>(i));
  }
  serialize_options(options, std::move(outputs), archive);
  serialize(*this, archive);
}

GuardEngine GuardEngine::from_checkpoint(std::span<const std::byte> bytes) {
  CheckpointReader archive(bytes, CheckpointKind::guard);
  // The checkpoint replaces the seed, and asks for a key if it has none. A guard of an earlier
  // format goes on as it was made: it requires no sensor, and waits for ever.
  GuardOptions options{.seed = 0, .patience = kInfinity};
  serialize_options(options, {}, archive);
  GuardEngine engine(options);
  if (archive.version() < 3) {
    ReleasedFormats::read(engine, archive);
  } else {
    serialize(engine, archive);
  }
  archive.finish();
  engine.resume();
  if (archive.version() < 4) engine.publish(true);
  return engine;
}

}  // namespace physmark::detail
