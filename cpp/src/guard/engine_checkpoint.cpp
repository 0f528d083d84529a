#include "common/checkpoint.hpp"
#include "guard/engine.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {

template <class Self, class Archive>
void GuardEngine::serialize(Self& self, Archive& archive) {
  archive.integer(self.steps_, 0, std::int64_t{1} << 62);
  StateMachine::serialize(self.state_, archive);
  Signals::serialize(self.signals_, archive);
  Watermark::serialize(self.watermark_, archive);
  if (self.budget_) BudgetKeeper::serialize(*self.budget_, archive);
  Cusum::serialize(self.cusum_, archive);
  EvidenceWatchdog::serialize(self.watchdog_, archive);
  archive.number(self.gain_);
  if (self.state_.mode() != Mode::learning) {
    MatchedFilter::serialize(self.trusted_, archive);
    GainEstimate::serialize(self.trusted_gain_, archive);
  }
  if (self.has_candidate()) {
    MatchedFilter::serialize(self.candidate_, archive);
    GainEstimate::serialize(self.candidate_gain_, archive);
    GainEstimate::serialize(self.probation_gain_, archive);
  }
  Quarantine::serialize(self.rows_, self.has_candidate() && self.state_.mode() != Mode::learning,
                        archive);
}

std::vector<std::byte> GuardEngine::to_checkpoint() const {
  CheckpointWriter archive(CheckpointKind::guard);
  archive.integer(shape_.outputs, 1, kMaxOutputs);
  archive.integer(shape_.inputs, 1, kMaxInputs);
  archive.number(cusum_.period());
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
  engine.testing_status_ = Status::unverified;
  return engine;
}

}  // namespace physmark::detail
