#include "simulation/attacker.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace physmark::detail {

Attacker::Attacker(Attack attack, const Process& process, std::uint64_t seed)
    : attack_(std::move(attack)), no_watermark_(Vector::Zero(process.n_inputs())) {
  const Index m = process.n_outputs();
  const auto is_sensor = [m](Index channel) { return channel >= 0 && channel < m; };
  if (!std::all_of(attack_.channels.begin(), attack_.channels.end(), is_sensor) ||
      attack_.length < 1 || (attack_.kind == Attack::Kind::constant && attack_.value.size() != m)) {
    throw std::invalid_argument("The attack must fit the plant.");
  }
  switch (attack_.kind) {
    case Attack::Kind::loop:
      recording_ = Matrix::Zero(m, attack_.length);
      break;
    case Attack::Kind::constant:
      recording_ = attack_.value;
      break;
    case Attack::Kind::twin:
      twin_ = process;
      twin_->reseed(seed, Stream::attack_noise);
      twin_->restart();
      break;
  }
}

void Attacker::falsify(std::int64_t step, VectorRef readings) {
  const std::int64_t elapsed = step - attack_.start;
  if (elapsed < 0) {
    if (attack_.kind == Attack::Kind::loop && elapsed >= -attack_.length) {
      recording_.col(elapsed + attack_.length) = readings;
    }
  } else if (step < attack_.stop) {
    const double* forged =
        twin_ ? step_twin().data() : recording_.col(elapsed % recording_.cols()).data();
    for (const Index channel : attack_.channels) readings[channel] = forged[channel];
  }
}

const Vector& Attacker::step_twin() {
  const Vector& reading = twin_->sense();
  twin_->decide(reading);
  twin_->actuate(no_watermark_);
  return reading;
}

}  // namespace physmark::detail
