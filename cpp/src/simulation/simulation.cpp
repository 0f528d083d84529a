#include "simulation/simulation.hpp"

#include <stdexcept>

namespace physmark::detail {
namespace {

// A plain loop: Eigen's outer product costs more in set-up than in arithmetic at these sizes.
void add_outer_product(ConstVectorRef vector, Matrix& sum) {
  const Index size = vector.size();
  const double* __restrict values = vector.data();
  double* __restrict entries = sum.data();
  for (Index column = 0; column < size; ++column, entries += size) {
    for (Index row = 0; row < size; ++row) entries[row] += values[row] * values[column];
  }
}

}  // namespace

Simulation::Simulation(Process process, LinearSystem response)
    : process_(std::move(process)),
      response_(std::move(response)),
      shown_(Vector::Zero(n_outputs() + n_inputs())),
      cost_signals_(shown_) {}

void Simulation::restart(std::uint64_t seed) {
  reseed(seed);
  process_.restart();
  response_.state().setZero();
  attacker_.reset();
  cost_signals_.setZero();
  step_ = 0;
}

void Simulation::reseed(std::uint64_t seed) {
  seed_ = seed;
  process_.reseed(seed, Stream::plant_noise);
}

void Simulation::set_attack(const std::optional<Attack>& attack) {
  attacker_.reset();
  if (attack) attacker_.emplace(*attack, process_, seed_);
}

RunSummary Simulation::begin_run(Index engine_outputs, Index engine_inputs) const {
  const bool sees_control = process_.controlled() && engine_outputs == shown_.size();
  if ((engine_outputs != n_outputs() && !sees_control) || engine_inputs != n_inputs()) {
    throw std::invalid_argument("The watermarker must fit the plant.");
  }
  return {Matrix::Zero(shown_.size(), shown_.size()),
          Matrix::Zero(n_inputs(), n_inputs()),
          Matrix::Zero(response_.n_states(), n_inputs()),
          {},
          {},
          {}};
}

void Simulation::sense_and_decide() {
  auto seen = shown_.head(n_outputs());
  seen = cost_signals_.head(n_outputs()) = process_.sense();
  if (attacker_) attacker_->falsify(step_, seen);
  if (process_.controlled()) shown_.tail(n_inputs()) = process_.decide(seen);
}

void Simulation::actuate(ConstVectorRef watermark, RunSummary& summary) {
  add_outer_product(cost_signals_, summary.signal_moments);
  add_outer_product(watermark, summary.watermark_moments);
  cost_signals_.tail(n_inputs()) = process_.actuate(watermark);
}

void Simulation::follow_response(ConstVectorRef watermark, RunSummary& summary) {
  for (Index input = 0; input < n_inputs(); ++input) {
    summary.response_moments.col(input) += watermark[input] * response_.state();
  }
  response_.advance(watermark);
}

}  // namespace physmark::detail
