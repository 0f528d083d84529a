// What an AutomaticEngine knows, copied out in the paper's terms, and its checkpoint.

#include <utility>

#include "learner/automatic/automatic_engine.hpp"

namespace physmark::detail {

LearnerProgress AutomaticEngine::progress() const {
  LearnerProgress progress{.order = settings_.chooses_order ? 0 : settings_.order,
                           .steps = steps_,
                           .skipped = gate_.skipped(),
                           .restarts = restarts_,
                           .frozen = frozen_};
  if (solution_.valid) {
    progress.order = solution_.model.order();
    progress.dead_time = solution_.model.dead_time();
    progress.fit_age = fit_age_;
  }
  return progress;
}

double AutomaticEngine::spend() const {
  return settings_.budget * (starting() ? soft_start_.spend_share() : 1.0);
}

Matrix AutomaticEngine::covariance() const {
  if (starting()) return soft_start_.deviations().cwiseAbs2().asDiagonal();
  return frozen_ ? optimal_covariance() : Matrix(solution_.watermark.covariance.matrix());
}

Matrix AutomaticEngine::optimal_covariance() const {
  if (!solution_.valid) return Matrix::Zero(settings_.n_inputs, settings_.n_inputs);
  const Vector direction = solution_.direction.matrix();
  return direction.lazyProduct(direction.transpose());
}

MarkovEstimate AutomaticEngine::markov() const {
  Refit finished = refit_;
  finished.finish(record_, solution_);
  return finished.correlations().markov();
}

Eigen::VectorXcd AutomaticEngine::poles() const {
  Eigen::VectorXcd poles = Eigen::VectorXcd::Zero(progress().order);
  for (Index k = 0; solution_.valid && k < poles.size(); ++k) poles[k] = solution_.model.pole(k);
  return poles;
}

Eigen::MatrixXcd AutomaticEngine::residues() const {
  if (solution_.valid) return solution_.model.residues();
  return Eigen::MatrixXcd::Zero(settings_.n_outputs, progress().order * settings_.n_inputs);
}

DesignEstimates AutomaticEngine::design() const {
  return {solution_.noise.covariance, solution_.frozen.response, replay().response,
          solution_.detection, solution_.cost};
}

template <class Self, class Archive, class Work>
void AutomaticEngine::serialize(Self& self, Work& refit, Archive& archive) {
  archive.integer(self.steps_, std::uint64_t{0}, LearnerSettings::kMostSteps);
  for (auto* count :
       {&self.readings_, &self.fit_age_, &self.steps_since_asking_, &self.restarts_}) {
    archive.integer(*count, std::uint64_t{0}, self.steps_);
  }
  archive.flag(self.frozen_);
  archive.number(self.statistic_);
  if (self.operating_point_) {
    OperatingPoint::serialize(*self.operating_point_, archive, self.steps_);
  }
  ReadingGate::serialize(self.gate_, archive, self.steps_);
  NoiseEstimator::serialize(self.noise_, archive);
  archive.integer(self.waiting_, Index{0}, self.waiting_readings_.cols() - 1);
  archive.require(std::cmp_less_equal(self.waiting_, self.readings_),
                  "more readings wait than have come");
  PaddedMatrix::serialize(self.waiting_readings_, archive);
  PaddedMatrix::serialize(self.waiting_residuals_, archive);
  Record::serialize(self.record_, archive);
  archive.integer(self.block_readings_, Index{0}, self.record_.filled());
  PaddedMatrix::serialize(self.input_sums_, archive);
  Refit::serialize(refit, archive, self.steps_);
  Solution::serialize(self.solution_, archive);
  SoftStart::serialize(self.soft_start_, archive);
  ChangeTest::serialize(self.change_test_, archive);
  PaddedMatrix::serialize(self.watermark_, archive);
  self.random_.serialize(archive);
  EchoProbe::serialize(self.probe_, archive, self.steps_);
  StatisticTally::serialize(self.learning_tally_, archive, self.steps_);
  StatisticTally::serialize(self.frozen_tally_, archive, self.steps_);
}

void AutomaticEngine::write(CheckpointWriter& writer) const {
  Refit finished = refit_;
  finished.finish(record_, solution_);
  serialize(*this, finished, writer);
}

void AutomaticEngine::read(CheckpointReader& reader) {
  serialize(*this, refit_, reader);
  predict();
  // No plant can make a watermark cheaper than this floor, so no refit can have designed it.
  constexpr double kRounding = 1.0 + 1e-6;
  const Matrix floor = settings_.input_cost_floor();
  for (const Solution* solution : {&solution_, &refit_.draft()}) {
    const Vector direction = solution->direction.matrix();
    reader.require(direction.dot(floor.lazyProduct(direction)) <= kRounding * settings_.budget,
                   "the watermark exceeds its budget");
  }
}

}  // namespace physmark::detail
