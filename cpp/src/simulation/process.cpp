#include "simulation/process.hpp"

#include <stdexcept>
#include <utility>

namespace physmark::detail {

Process::Process(LinearSystem plant, Matrix noise_gain, Matrix initial_spread,
                 std::optional<Controller> controller)
    : plant_(std::move(plant)),
      noise_gain_(std::move(noise_gain)),
      initial_spread_(std::move(initial_spread)),
      controller_(std::move(controller)),
      random_(0, Stream::plant_noise),
      normals_(Matrix::Zero(noise_gain_.cols(), kNoiseSteps)),
      noise_(Matrix::Zero(noise_gain_.rows(), kNoiseSteps)),
      reading_(Vector::Zero(n_outputs())),
      control_(Vector::Zero(n_inputs())),
      input_(control_),
      prediction_(Vector::Zero(n_outputs() + n_inputs())),
      predictor_input_(prediction_) {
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

void Process::reseed(std::uint64_t seed, Stream stream) {
  random_ = RandomSource(seed, stream);
  noise_column_ = kNoiseSteps;
}

void Process::restart() {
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
    control_ = prediction_.tail(n_inputs());
    control_.noalias() += controller_->innovation_gain * innovation;
  }
  return control_;
}

const Vector& Process::actuate(ConstVectorRef watermark) {
  input_ = control_ + watermark;
  plant_.advance(input_, noise_.col(noise_column_++).head(plant_.n_states()));
  if (controller_) {
    predictor_input_.head(n_inputs()) = input_;
    controller_->predictor.advance(predictor_input_);
  }
  return input_;
}

}  // namespace physmark::detail
