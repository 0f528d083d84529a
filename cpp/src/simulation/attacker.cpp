#include "simulation/attacker.hpp"

#include <algorithm>
#include <cstddef>
#include <stdexcept>
#include <utility>

namespace physmark::detail {

Attacker::Attacker(Attack attack, Index n_outputs, Index n_inputs,
                   const std::optional<Process>& process, std::uint64_t seed)
    : attack_(std::move(attack)),
      forged_(attack_.values),
      hidden_reading_(Vector::Zero(n_outputs)),
      hidden_input_(Vector::Zero(n_inputs)),
      no_input_(hidden_input_) {
  if (!fits(n_outputs, n_inputs, process)) {
    throw std::invalid_argument("The attack must fit the plant.");
  }
  const Attack::Kind kind = attack_.kind;
  if (kind == Attack::Kind::loop || kind == Attack::Kind::delay) {
    recording_ = Matrix::Zero(n_outputs, attack_.length);
  } else if (kind == Attack::Kind::twin) {
    twin_ = process;
    twin_->reseed(seed, Stream::attack_noise);
  } else if (kind == Attack::Kind::noise) {
    random_.emplace(seed, Stream::attack_noise);
  } else if (kind == Attack::Kind::covert || kind == Attack::Kind::zero_dynamics) {
    hidden_ = process->plant();
    hidden_->state().setZero();
    if (kind == Attack::Kind::zero_dynamics) mode_state_ = Vector::Unit(2, 0);
  }
}

bool Attacker::fits(Index n_outputs, Index n_inputs, const std::optional<Process>& process) const {
  const auto is_sensor = [=](Index channel) { return channel >= 0 && channel < n_outputs; };
  const auto is_pair = [](const Matrix& matrix, Index rows) {
    return matrix.rows() == rows && matrix.cols() == 2;
  };
  if (!std::all_of(attack_.channels.begin(), attack_.channels.end(), is_sensor) ||
      attack_.length < 1 || attack_.values.size() != n_outputs ||
      attack_.actuator.size() != n_inputs) {
    return false;
  }
  if (attack_.kind == Attack::Kind::zero_dynamics) {
    return process && is_pair(attack_.mode.states, process->plant().n_states()) &&
           is_pair(attack_.mode.inputs, n_inputs) && is_pair(attack_.mode.growth, 2);
  }
  return process || (attack_.kind != Attack::Kind::twin && attack_.kind != Attack::Kind::covert);
}

void Attacker::warm_up(Interruption& interruption) {
  if (twin_) twin_->restart(interruption);
}

void Attacker::prepare(std::int64_t step, Process& process) {
  if (step == attack_.stop) release(process);
  if (step == attack_.start && attack_.kind == Attack::Kind::zero_dynamics) {
    // The plant is not in the mode's first state. The difference is a transient that does show.
    hidden_->state() = attack_.mode.states.col(0);
    process.displace(-hidden_->state());
  }
}

void Attacker::release(Process& process) {
  if (!hidden_) return;
  process.displace(hidden_->state());
  hidden_->state().setZero();
}

void Attacker::falsify(std::int64_t step, VectorRef reading, VectorRef seen) {
  const std::int64_t elapsed = step - attack_.start;
  if (is_active(step)) {
    forge(elapsed, reading);
    if (hidden_) {
      add_hidden_motion(reading);
      seen = reading;
    }
    for (const Index channel : attack_.channels) seen[channel] = forged_[channel];
  } else if (elapsed < 0 && elapsed >= -recording_.cols()) {
    recording_.col(elapsed + recording_.cols()) = reading;
  }
}

void Attacker::add_hidden_motion(VectorRef reading) {
  hidden_->read(hidden_reading_);
  if (attack_.kind == Attack::Kind::zero_dynamics) {
    for (const Index channel : attack_.channels) hidden_reading_[channel] = 0;  // but for rounding
  }
  reading += hidden_reading_;
}

const Vector& Attacker::drive_hidden_motion(VectorRef offset) {
  if (attack_.kind == Attack::Kind::covert) {
    hidden_input_ = offset;
    offset.setZero();
    hidden_->advance(hidden_input_);
  } else if (attack_.kind == Attack::Kind::zero_dynamics) {
    hidden_input_.noalias() = attack_.mode.inputs * mode_state_;
    if (hidden_->state().cwiseAbs().maxCoeff() < LinearSystem::kLargestState) {
      mode_state_ = attack_.mode.growth * mode_state_;
      hidden_->state().noalias() = attack_.mode.states * mode_state_;
    }
  }
  return hidden_input_;
}

void Attacker::forge(std::int64_t elapsed, ConstVectorRef readings) {
  switch (attack_.kind) {
    case Attack::Kind::loop:
      forged_ = recording_.col(elapsed % attack_.length);
      break;
    case Attack::Kind::constant:
      forged_ = attack_.values;
      break;
    case Attack::Kind::twin:
      forged_ = twin_->sense();
      twin_->decide(forged_);
      twin_->actuate(no_input_, no_input_);
      break;
    case Attack::Kind::bias:
      forged_ = readings + attack_.values;
      break;
    case Attack::Kind::scale:
      forged_ = readings.cwiseProduct(attack_.values);
      break;
    case Attack::Kind::delay:
      forged_ = recording_.col(elapsed % attack_.length);
      recording_.col(elapsed % attack_.length) = readings;
      break;
    case Attack::Kind::ramp:
      forged_ = readings + static_cast<double>(elapsed) * attack_.values;
      break;
    case Attack::Kind::noise:
      random_->fill_normal({forged_.data(), static_cast<std::size_t>(forged_.size())});
      forged_ = readings + forged_.cwiseProduct(attack_.values);
      break;
    case Attack::Kind::covert:
    case Attack::Kind::zero_dynamics:
    case Attack::Kind::none:
      forged_ = readings;
      break;
  }
}

}  // namespace physmark::detail
