// A LearnerEngine's checkpoint. docs/checkpoint-format.md lists the fields in this order.

#include "common/checkpoint.hpp"
#include "learner/engine.hpp"

namespace physmark::detail {
namespace {

// Out of any real run's reach, and far enough from 2⁶⁴ that no counter can wrap.
constexpr std::uint64_t kMostSteps = std::uint64_t{1} << 62;

}  // namespace

template <class Self, class Archive>
void LearnerEngine::serialize(Self& self, Archive& archive) {
  archive.integer(self.steps_, std::uint64_t{0}, kMostSteps);
  archive.integer(self.fit_age_, std::uint64_t{0}, self.steps_);
  archive.flag(self.fitted_);
  archive.flag(self.frozen_);
  archive.number(self.variance_);
  archive.number(self.statistic_);
  ReadingGate::serialize(self.gate_, archive, self.steps_);
  with_horizon(self, [&](auto& horizon) { horizon.serialize(horizon, archive, self.steps_); });
  ModalModel::serialize(self.model_, archive);
  LikelihoodRatio::serialize(self.likelihood_ratio_, archive);
  ResponseFilter::serialize(self.filter_, archive);
  Excitation::serialize(self.excitation_, archive);
  if (archive.version() >= 3) {
    EchoProbe::serialize(self.probe_, archive, self.steps_);
    StatisticTally::serialize(self.learning_tally_, archive, self.steps_);
    StatisticTally::serialize(self.frozen_tally_, archive, self.steps_);
    if (self.operating_point_) {
      OperatingPoint::serialize(*self.operating_point_, archive, self.steps_);
    }
  }
}

std::vector<std::byte> LearnerEngine::to_checkpoint() const {
  CheckpointWriter writer(CheckpointKind::learner);
  settings_.write(writer);
  serialize(*this, writer);
  const auto* paper = std::get_if<ShortHorizon>(&horizon_);
  if (paper != nullptr && paper->has_backlog()) {
    ShortHorizon::serialize_backlog(*paper, writer, steps_);
  }
  return writer.finish();
}

LearnerEngine LearnerEngine::from_checkpoint(std::span<const std::byte> bytes) {
  CheckpointReader reader(bytes, CheckpointKind::learner);
  LearnerEngine engine(LearnerSettings::read(reader));
  serialize(engine, reader);
  auto* paper = std::get_if<ShortHorizon>(&engine.horizon_);
  if (paper != nullptr && !reader.at_end()) {
    reader.require(!engine.frozen_, "more readings wait than can have come");
    ShortHorizon::serialize_backlog(*paper, reader, engine.steps_);
  }
  reader.require(engine.variance_ >= 0.0, "the exploration variance is negative");
  reader.finish();

  // What follows from the model and 𝒲 is not stored, and comes out the same again.
  LikelihoodRatio& ratio = engine.likelihood_ratio_;
  ratio.set_noise(ratio.noise());
  ratio.set_response(engine.model_, engine.excitation_.direction());
  engine.design_matrices_.update(engine.model_, ratio.factorized_noise());
  return engine;
}

}  // namespace physmark::detail
