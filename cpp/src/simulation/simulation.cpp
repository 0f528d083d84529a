#include "simulation/simulation.hpp"

#include <limits>
#include <stdexcept>
#include <utility>

#include "common/checkpoint.hpp"
#include "common/lane.hpp"
#include "detector/saved_state.hpp"

namespace physmark::detail {
namespace {

// A simulation's state is never a file of its own. Like a Detector's, it lives in a pickle.
constexpr CheckpointKind kSimulationState = CheckpointKind::detector;

// Plain loops: Eigen's outer product costs more in set-up than in arithmetic at small sizes.
void add_outer_product(ConstVectorRef vector, Matrix& sum) {
  const Index size = vector.size();
  const double* __restrict values = vector.data();
  double* __restrict entries = sum.data();
  for (Index column = 0; column < size; ++column, entries += size) {
    const Lane factor = Lane::all(values[column]);
    Index row = 0;
    for (; row + Lane::kWidth <= size; row += Lane::kWidth) {
      multiply_add(Lane::load(values + row), factor, Lane::load(entries + row))
          .store(entries + row);
    }
    for (; row < size; ++row) entries[row] += values[row] * values[column];
  }
}

}  // namespace

Simulation::Simulation(Index n_outputs, Index n_inputs)
    : n_outputs_(n_outputs), n_inputs_(n_inputs) {
  if (n_outputs < 1 || n_inputs < 1) throw std::invalid_argument("The loop must have signals.");
  shown_ = cost_signals_ = response_signals_ = Vector::Zero(n_outputs + n_inputs);
  offset_ = Vector::Zero(n_inputs);
}

Simulation::Simulation(Process process, LinearSystem response)
    : Simulation(process.n_outputs(), process.n_inputs()) {
  if (response.n_outputs() != n_outputs_ || response.n_inputs() != n_inputs_) {
    throw std::invalid_argument("The response must fit the plant.");
  }
  process_ = std::move(process);
  response_ = std::move(response);
}

void Simulation::restart(std::uint64_t seed, Interruption& interruption) {
  reseed(seed);
  if (process_) process_->restart(interruption);
  if (response_) response_->state().setZero();
  attacker_.reset();
  cost_signals_.setZero();
  step_ = 0;
}

void Simulation::reseed(std::uint64_t seed) {
  seed_ = seed;
  if (process_) process_->reseed(seed, Stream::plant_noise);
}

void Simulation::set_attack(const std::optional<Attack>& attack, Interruption& interruption) {
  if (attacker_ && process_) attacker_->release(*process_);
  attacker_.reset();
  if (attack)
    attacker_.emplace(*attack, n_outputs_, n_inputs_, process_, seed_).warm_up(interruption);
}

void Simulation::weigh_state(Matrix root) {
  if (!process_ || root.cols() != process_->plant().n_states()) {
    throw std::invalid_argument("The state's weight must fit the plant.");
  }
  weighted_state_ = Vector::Zero(root.rows());
  state_weight_ = std::move(root);
}

RunSummary Simulation::new_summary() const {
  RunSummary summary;
  summary.signal_moments = Matrix::Zero(shown_.size(), shown_.size());
  summary.watermark_moments = Matrix::Zero(n_inputs_, n_inputs_);
  if (response_) {
    summary.response_moments = response_->sparse() ? Matrix::Zero(shown_.size(), shown_.size())
                                                   : Matrix::Zero(response_->n_states(), n_inputs_);
  }
  return summary;
}

void Simulation::check_fit(Index engine_outputs, Index engine_inputs, const UserParts& user,
                           const RunSummary& summary) const {
  const bool sees_control = process_ && process_->controlled() && engine_outputs == shown_.size();
  if ((engine_outputs != n_outputs_ && !sees_control) || engine_inputs != n_inputs_) {
    throw std::invalid_argument("The watermarker must fit the plant.");
  }
  if (summary.signal_moments.rows() != shown_.size() || (!process_ && !user.advance)) {
    throw std::invalid_argument("The summary and the loop must be this simulation's.");
  }
}

void Simulation::sense_and_decide(const UserParts& user) {
  auto reading = cost_signals_.head(n_outputs_);
  if (process_) {
    if (attacker_) attacker_->prepare(step_, *process_);
    reading = process_->sense();
  } else {
    user.sense(reading);
  }
  auto seen = shown_.head(n_outputs_);
  seen = reading;
  if (attacker_) attacker_->falsify(step_, reading, seen);
  if (user.forge) user.forge(step_, seen);
  if (process_ && process_->controlled()) shown_.tail(n_inputs_) = process_->decide(seen);
}

void Simulation::actuate(ConstVectorRef watermark, const UserParts& user, RunSummary& summary) {
  add_outer_product(cost_signals_, summary.signal_moments);
  add_outer_product(watermark, summary.watermark_moments);
  if (state_weight_.rows() > 0) add_state_cost(summary);
  const Vector* hidden_input = nullptr;
  offset_.setZero();
  if (attacker_ && attacker_->is_active(step_)) {
    offset_ = attacker_->actuator_offset();
    if (user.actuator) user.actuator(step_, offset_);
    hidden_input = &attacker_->drive_hidden_motion(offset_);
  }
  auto input = cost_signals_.tail(n_inputs_);
  if (process_) {
    input = process_->actuate(watermark, offset_);
    if (hidden_input != nullptr) input += *hidden_input;
  } else {
    input = watermark + offset_;
    user.advance(shown_.head(n_outputs_), input);
  }
}

void Simulation::add_state_cost(RunSummary& summary) {
  weighted_state_.noalias() = state_weight_ * process_->plant().state();
  if (attacker_ && attacker_->hidden_motion()) {
    weighted_state_.noalias() += state_weight_ * attacker_->hidden_motion()->state();
  }
  summary.state_cost += weighted_state_.squaredNorm();
}

void Simulation::follow_response(ConstVectorRef watermark, RunSummary& summary) {
  if (response_->sparse()) {
    response_->advance(watermark);
    response_->read(response_signals_.head(n_outputs_));
    response_signals_.tail(n_inputs_) = watermark;
    add_outer_product(response_signals_, summary.response_moments);
    return;
  }
  for (Index input = 0; input < n_inputs_; ++input) {
    summary.response_moments.col(input) += watermark[input] * response_->state();
  }
  response_->advance(watermark);
}

template <class Self, class Archive>
void Simulation::serialize(Self& self, Archive& archive) {
  archive.integer(self.seed_, std::uint64_t{0}, std::numeric_limits<std::uint64_t>::max());
  archive.integer(self.step_, std::int64_t{0}, std::numeric_limits<std::int64_t>::max());
  archive.flag(self.within_step_);
  serialize_signal(archive, self.cost_signals_);
  if (self.process_) Process::serialize(*self.process_, archive);
  if (self.response_) serialize_signal(archive, self.response_->state());
  if (self.attacker_) Attacker::serialize(*self.attacker_, archive);
}

std::vector<std::byte> Simulation::save_state() const {
  CheckpointWriter writer(kSimulationState);
  serialize(*this, writer);
  return writer.finish();
}

void Simulation::restore_state(std::span<const std::byte> bytes,
                               const std::optional<Attack>& attack) {
  attacker_.reset();
  if (attack) attacker_.emplace(*attack, n_outputs_, n_inputs_, process_, seed_);
  CheckpointReader reader(bytes, kSimulationState);
  serialize(*this, reader);
  reader.finish();
}

}  // namespace physmark::detail
