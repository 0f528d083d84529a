#include "physmark/learner.hpp"

#include <utility>

#include "common/checkpoint.hpp"
#include "learner/engine.hpp"

namespace physmark {

using detail::LearnerEngine;

Learner::Learner(std::unique_ptr<LearnerEngine> engine) : engine_(std::move(engine)) {}
Learner::Learner(const LearnerOptions& options)
    : Learner(std::make_unique<LearnerEngine>(options)) {}
Learner::Learner(const Learner& other) : Learner(std::make_unique<LearnerEngine>(*other.engine_)) {}
Learner::Learner(Learner&& other) noexcept = default;
Learner& Learner::operator=(Learner&& other) noexcept = default;
Learner::~Learner() = default;

Learner& Learner::operator=(const Learner& other) {
  if (this != &other) engine_ = std::make_unique<LearnerEngine>(*other.engine_);
  return *this;
}

std::span<const double> Learner::step(std::span<const double> y) noexcept {
  return engine_->step(y);
}

void Learner::freeze() noexcept { engine_->freeze(); }

LearnerReport Learner::check() const { return engine_->check(); }

double Learner::threshold(double false_alarm_rate) const {
  return engine_->threshold(false_alarm_rate);
}

LearnerMethod Learner::method() const noexcept {
  return engine_->settings().paper ? LearnerMethod::paper : LearnerMethod::automatic;
}
double Learner::budget() const noexcept { return engine_->settings().budget; }
std::size_t Learner::n_outputs() const noexcept {
  return static_cast<std::size_t>(engine_->n_outputs());
}
std::size_t Learner::n_inputs() const noexcept {
  return static_cast<std::size_t>(engine_->n_inputs());
}
std::size_t Learner::order() const noexcept {
  return static_cast<std::size_t>(engine_->progress().order);
}
std::size_t Learner::dead_time() const noexcept {
  return static_cast<std::size_t>(engine_->progress().dead_time);
}
std::size_t Learner::lags() const noexcept {
  return static_cast<std::size_t>(engine_->settings().lags);
}
std::uint64_t Learner::steps() const noexcept { return engine_->progress().steps; }
std::uint64_t Learner::skipped() const noexcept { return engine_->progress().skipped; }
std::uint64_t Learner::restarts() const noexcept { return engine_->progress().restarts; }
std::optional<std::uint64_t> Learner::fit_age() const noexcept { return engine_->fit_age(); }
double Learner::statistic() const noexcept { return engine_->statistic(); }
double Learner::spend() const noexcept { return engine_->spend(); }

std::vector<double> Learner::covariance() const { return engine_->covariance(); }
std::vector<double> Learner::optimal_covariance() const { return engine_->optimal_covariance(); }
std::vector<double> Learner::noise_covariance() const { return engine_->noise_covariance(); }
std::vector<double> Learner::markov() const { return engine_->markov(); }
std::vector<std::complex<double>> Learner::poles() const { return engine_->poles(); }
std::vector<std::complex<double>> Learner::residues() const { return engine_->residues(); }
std::size_t Learner::checkpoint_size() const { return detail::checkpoint_size_of(*engine_); }

std::size_t Learner::save_to(std::span<std::byte> buffer) const {
  return detail::write_checkpoint(*engine_, buffer);
}

Learner Learner::load_from(std::span<const std::byte> buffer) {
  return Learner(detail::engine_from<LearnerEngine>(detail::leading_checkpoint(buffer)));
}

}  // namespace physmark
