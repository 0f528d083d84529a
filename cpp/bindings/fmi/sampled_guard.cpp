#include "sampled_guard.hpp"

#include <algorithm>
#include <stdexcept>
#include <string>
#include <utility>

namespace physmark::fmi {
namespace {

// Of the watermarks drawn in one of the master's steps, the plant gets the last alone. At five to a
// step the guard raises false alarms.
constexpr std::uint64_t kMostWatermarksInAStep = 3;

bool among(ValueReference reference, std::size_t first, std::size_t count) {
  return reference >= first && reference < first + count;
}

}  // namespace

void refuse_reference(ValueReference reference, const char* kind) {
  throw std::invalid_argument("No " + std::string(kind) + " has the value reference " +
                              std::to_string(reference) + ".");
}

SampledGuard::SampledGuard(detail::GuardEngine guard, double period)
    : guard_(std::move(guard)),
      clock_(period),
      y_(static_cast<std::size_t>(guard_.n_outputs())),
      watermark_(static_cast<std::size_t>(guard_.n_inputs())) {}

std::uint64_t SampledGuard::advance(double time, double step) {
  const std::uint64_t instants = clock_.advance(time, step);
  // On the rising edge, or an input that stuck at true would wipe out every alarm.
  if (acknowledge_ && !acknowledge_at_last_step_) guard_.acknowledge();
  acknowledge_at_last_step_ = acknowledge_;

  const std::uint64_t samples =
      std::min(instants, kMostWatermarksInAStep * static_cast<std::uint64_t>(guard_.hold()));
  for (std::uint64_t sample = 0; sample < samples; ++sample) {
    const auto drawn = guard_.step(y_);
    std::copy(drawn.begin(), drawn.end(), watermark_.begin());
  }
  return instants;
}

double SampledGuard::real(ValueReference reference) const {
  if (reference < y_.size()) return y_[reference];
  if (among(reference, first_watermark_reference(), watermark_.size())) {
    return watermark_[reference - first_watermark_reference()];
  }
  if (reference == score_reference()) return guard_.score();
  refuse_reference(reference, "Real variable");
}

int SampledGuard::integer(ValueReference reference) const {
  if (reference == status_reference()) return static_cast<int>(guard_.status());
  if (among(reference, first_channel_reference(), y_.size())) {
    const auto output = static_cast<detail::Index>(reference - first_channel_reference());
    return static_cast<int>(guard_.channel(output).status);
  }
  refuse_reference(reference, "Integer variable");
}

int SampledGuard::boolean(ValueReference reference) const {
  if (reference != acknowledge_reference()) refuse_reference(reference, "Boolean variable");
  return acknowledge_ ? 1 : 0;
}

void SampledGuard::set_real(ValueReference reference, double value) {
  if (reference >= y_.size()) refuse_reference(reference, "Real input");
  y_[reference] = value;
}

void SampledGuard::set_boolean(ValueReference reference, int value) {
  if (reference != acknowledge_reference()) refuse_reference(reference, "Boolean input");
  acknowledge_ = value != 0;
}

}  // namespace physmark::fmi
