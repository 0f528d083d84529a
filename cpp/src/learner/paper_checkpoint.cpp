// A PaperEngine's checkpoint. The order of the fields here is the format.

#include "common/checkpoint.hpp"
#include "learner/paper_engine.hpp"

namespace physmark::detail {

template <class Self, class Archive>
void PaperEngine::serialize(Self& self, Archive& archive) {
  archive.integer(self.steps_, std::uint64_t{0}, LearnerSettings::kMostSteps);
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

void PaperEngine::write(CheckpointWriter& writer) const {
  serialize(*this, writer);
  const auto* horizon = std::get_if<ShortHorizon>(&horizon_);
  if (horizon != nullptr && horizon->has_backlog()) {
    ShortHorizon::serialize_backlog(*horizon, writer, steps_);
  }
}

void PaperEngine::read(CheckpointReader& reader) {
  serialize(*this, reader);
  auto* horizon = std::get_if<ShortHorizon>(&horizon_);
  if (horizon != nullptr && !reader.at_end()) {
    reader.require(!frozen_, "more readings wait than can have come");
    ShortHorizon::serialize_backlog(*horizon, reader, steps_);
  }
  reader.require(variance_ >= 0.0, "the exploration variance is negative");

  // What follows from the model and 𝒲 is not stored, and comes out the same again.
  likelihood_ratio_.set_noise(likelihood_ratio_.noise());
  likelihood_ratio_.set_response(model_, excitation_.direction());
  design_matrices_.update(model_, likelihood_ratio_.factorized_noise());
}

}  // namespace physmark::detail
