#include "simulation/process.hpp"

#include <cmath>
#include <stdexcept>
#include <utility>

#include "simulation/fast_normals.hpp"

namespace physmark::detail {

Process::Process(LinearSystem plant, Matrix noise_gain)
    : plant_(std::move(plant)),
      noise_gain_(std::move(noise_gain)),
      random_(0, Stream::plant_noise),
      normals_(Matrix::Zero(noise_gain_.cols(), kNoiseSteps)),
      noise_(Matrix::Zero(noise_gain_.rows(), kNoiseSteps)),
      reading_(Vector::Zero(n_outputs())),
      control_(Vector::Zero(n_inputs())),
      input_(control_),
      prediction_(Vector::Zero(n_outputs() + n_inputs())),
      predictor_input_(prediction_) {}

Process::Process(LinearSystem plant, Matrix noise_gain, Matrix initial_spread,
                 std::optional<Controller> controller)
    : Process(std::move(plant), std::move(noise_gain)) {
  initial_spread_ = std::move(initial_spread);
  controller_ = std::move(controller);
  const Index n = plant_.n_states();
  const auto fits = [&](const Controller& candidate) {
    return candidate.predictor.n_states() == n &&
           candidate.predictor.n_inputs() == predictor_input_.size() &&
           candidate.predictor.n_outputs() == prediction_.size() &&
           candidate.innovation_gain.rows() == n_inputs() &&
           candidate.innovation_gain.cols() == n_outputs();
  };
  if (noise_gain_.rows() != n + n_outputs() || initial_spread_.rows() != n ||
      (controller_ && !fits(*controller_))) {
    throw std::invalid_argument("The noise and the controller must fit the plant.");
  }
}

Process::Process(LinearSystem plant, Matrix noise_gain, const SparseMatrix& state_noise_gain,
                 std::int64_t run_in_steps)
    : Process(std::move(plant), std::move(noise_gain)) {
  if (noise_gain_.rows() != n_outputs() || state_noise_gain.rows() != plant_.n_states()) {
    throw std::invalid_argument("The noise must fit the plant.");
  }
  sparse_noise_ = SparseNoise{state_noise_gain, Vector(state_noise_gain.cols()), run_in_steps};
}

void Process::reseed(std::uint64_t seed, Stream stream) {
  random_ = RandomSource(seed, stream);
  noise_column_ = kNoiseSteps;
}

void Process::restart(Interruption& interruption) {
  if (sparse_noise_) {
    plant_.state().setZero();
    input_.setZero();
    for (std::int64_t step = 0; step < sparse_noise_->run_in_steps; ++step) {
      interruption.poll();
      advance_sparse_plant();
    }
    return;
  }
  Vector normals(initial_spread_.cols());
  random_.fill_normal({normals.data(), static_cast<std::size_t>(normals.size())});
  plant_.state().noalias() = initial_spread_ * normals;
  if (controller_) controller_->predictor.state() = plant_.state();
}

const Vector& Process::sense() {
  if (noise_column_ == kNoiseSteps) {
    random_.fill_normal({normals_.data(), static_cast<std::size_t>(normals_.size())});
    noise_.noalias() = noise_gain_ * normals_;
    noise_column_ = 0;
  }
  plant_.read(reading_);
  reading_ += noise_.col(noise_column_).tail(n_outputs());
  return reading_;
}

const Vector& Process::decide(ConstVectorRef seen) {
  if (controller_) {
    auto innovation = predictor_input_.tail(n_outputs());
    controller_->predictor.read(prediction_);
    innovation = seen - prediction_.head(n_outputs());
    // In place of a missing reading, the controller acts on its prediction.
    for (double& value : innovation) value = std::isfinite(value) ? value : 0;
    control_ = prediction_.tail(n_inputs());
    control_.noalias() += controller_->innovation_gain * innovation;
  }
  return control_;
}

const Vector& Process::actuate(ConstVectorRef watermark, ConstVectorRef offset) {
  input_ = control_ + watermark + offset;
  if (sparse_noise_) {
    advance_sparse_plant();
  } else {
    plant_.advance(input_, noise_.col(noise_column_).head(plant_.n_states()));
  }
  ++noise_column_;
  if (controller_) {
    predictor_input_.head(n_inputs()) = control_ + watermark;
    controller_->predictor.advance(predictor_input_);
  }
  return input_;
}

void Process::advance_sparse_plant() {
  fill_fast_normal(random_, sparse_noise_->normals);
  plant_.advance(input_, sparse_noise_->gain, sparse_noise_->normals);
}

}  // namespace physmark::detail
