#include "simulation/attacker.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace physmark::detail {

Attacker::Attacker(Attack attack, Index n_outputs, Index n_inputs, std::optional<Process> twin)
    : attack_(std::move(attack)),
      twin_(std::move(twin)),
      forged_(attack_.values),
      no_input_(Vector::Zero(n_inputs)) {
  const auto is_sensor = [=](Index channel) { return channel >= 0 && channel < n_outputs; };
  if (!std::all_of(attack_.channels.begin(), attack_.channels.end(), is_sensor) ||
      attack_.length < 1 || attack_.values.size() != n_outputs ||
      attack_.actuator.size() != n_inputs ||
      twin_.has_value() != (attack_.kind == Attack::Kind::twin)) {
    throw std::invalid_argument("The attack must fit the plant.");
  }
  if (attack_.kind == Attack::Kind::loop || attack_.kind == Attack::Kind::delay) {
    recording_ = Matrix::Zero(n_outputs, attack_.length);
  }
}

void Attacker::falsify(std::int64_t step, VectorRef readings) {
  const std::int64_t elapsed = step - attack_.start;
  if (is_active(step)) {
    forge(elapsed, readings);
    for (const Index channel : attack_.channels) readings[channel] = forged_[channel];
  } else if (elapsed < 0 && elapsed >= -recording_.cols()) {
    recording_.col(elapsed + recording_.cols()) = readings;
  }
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
    case Attack::Kind::none:
      forged_ = readings;
      break;
  }
}

}  // namespace physmark::detail
