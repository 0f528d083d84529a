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

}  // namespace

void refuse_reference(ValueReference reference, const char* kind) {
  throw std::invalid_argument("No " + std::string(kind) + " has the value reference " +
                              std::to_string(reference) + ".");
}

SampledGuard::SampledGuard(detail::GuardEngine guard, double period)
    : guard_(std::move(guard)),
      clock_(period),
      y_(static_cast<std::size_t>(guard_.n_outputs())),
      watermark_(static_cast<std::size_t>(guard_.n_inputs())),
      amplitude_(watermark_),
      new_amplitude_(watermark_),
      command_(watermark_),
      setpoints_(static_cast<std::size_t>(guard_.n_setpoints())),
      operating_point_(watermark_),
      has_operating_point_(guard_.scheduled()) {
  guard_.set_paused(std::nullopt, false);  // as the inputs start
}

std::uint64_t SampledGuard::advance(double time, double step) {
  const std::uint64_t instants = clock_.advance(time, step);
  // On the rising edge, or an input that stuck at true would wipe out every alarm.
  if (acknowledge_ && !acknowledge_at_last_step_) guard_.acknowledge();
  acknowledge_at_last_step_ = acknowledge_;
  if (std::exchange(amplitude_changed_, false)) apply_amplitude();
  LoopSignals signals{.command = command_, .setpoints = setpoints_};
  if (has_operating_point_) signals.operating_point = operating_point_;

  const std::uint64_t samples =
      std::min(instants, kMostWatermarksInAStep * static_cast<std::uint64_t>(guard_.hold()));
  for (std::uint64_t sample = 0; sample < samples; ++sample) {
    const auto drawn = guard_.step(y_, signals);
    std::copy(drawn.begin(), drawn.end(), watermark_.begin());
  }
  return instants;
}

void SampledGuard::apply_amplitude() {
  for (std::size_t j = 0; j < amplitude_.size(); ++j) {
    const bool given = amplitude_[j] > 0.0 && amplitude_[j] < detail::kLargestValue;
    const double own = guard_.amplitude()[static_cast<detail::Index>(j)];
    // An input of a budget that has no cap gets one that never binds.
    new_amplitude_[j] = given ? amplitude_[j] : std::min(own, 0.5 * detail::kLargestValue);
  }
  guard_.set_amplitude(new_amplitude_);
}

std::size_t SampledGuard::size_of(Signal signal) const {
  using enum Signal;
  switch (signal) {
    case y:
    case channel_status:
    case channel_reason:
    case echo_ratio:
      return y_.size();
    case acknowledge:
    case status:
    case score:
    case reason:
    case expected_delay:
      return 1;
    case setpoints:
      return setpoints_.size();
    default:
      return watermark_.size();
  }
}

SampledGuard::Variable SampledGuard::find(ValueReference reference) const {
  Variable variable{Signal::y, reference};
  while (variable.signal != Signal::none && variable.index >= size_of(variable.signal)) {
    variable.index -= size_of(variable.signal);
    variable.signal = static_cast<Signal>(static_cast<int>(variable.signal) + 1);
  }
  return variable;
}

double SampledGuard::real(ValueReference reference) const {
  const auto [signal, i] = find(reference);
  const auto index = static_cast<detail::Index>(i);
  switch (signal) {
    case Signal::y:
      return y_[i];
    case Signal::watermark:
      return watermark_[i];
    case Signal::score:
      return guard_.score();
    case Signal::amplitude:
      return amplitude_[i];
    case Signal::command:
      return command_[i];
    case Signal::setpoints:
      return setpoints_[i];
    case Signal::operating_point:
      return operating_point_[i];
    // Some masters stop at an infinite value.
    case Signal::expected_delay:
      return detail::is_watching(guard_.status())
                 ? std::min(guard_.expected_delay(), detail::kLargestValue)
                 : -1.0;
    case Signal::echo_ratio:
      return guard_.echo_ratio(index);
    case Signal::watermark_rms:
      return guard_.published().shown(detail::Bulletin::rms, index);
    case Signal::watermark_travel:
      return guard_.published().shown(detail::Bulletin::travel, index);
    default:
      refuse_reference(reference, "Real variable");
  }
}

int SampledGuard::integer(ValueReference reference) const {
  const auto [signal, i] = find(reference);
  const auto index = static_cast<detail::Index>(i);
  switch (signal) {
    case Signal::status:
      return static_cast<int>(guard_.status());
    case Signal::channel_status:
      return static_cast<int>(guard_.channel(index).status);
    case Signal::reason:
      return static_cast<int>(guard_.reason());
    case Signal::channel_reason:
      return static_cast<int>(guard_.reason(index));
    default:
      refuse_reference(reference, "Integer variable");
  }
}

int SampledGuard::boolean(ValueReference reference) const {
  const auto [signal, i] = find(reference);
  if (signal == Signal::acknowledge) return acknowledge_ ? 1 : 0;
  if (signal != Signal::pause) refuse_reference(reference, "Boolean variable");
  return guard_.sizer().paused(static_cast<detail::Index>(i)) ? 1 : 0;
}

void SampledGuard::set_real(ValueReference reference, double value) {
  const auto [signal, i] = find(reference);
  switch (signal) {
    case Signal::y:
      y_[i] = value;
      break;
    case Signal::amplitude:
      amplitude_changed_ |= std::exchange(amplitude_[i], value) != value;
      break;
    case Signal::command:
      command_[i] = value;
      break;
    case Signal::setpoints:
      setpoints_[i] = value;
      break;
    case Signal::operating_point:
      operating_point_[i] = value;
      has_operating_point_ |= value != 0.0;
      break;
    default:
      refuse_reference(reference, "Real input");
  }
}

void SampledGuard::set_boolean(ValueReference reference, int value) {
  const auto [signal, i] = find(reference);
  if (signal == Signal::acknowledge) {
    acknowledge_ = value != 0;
  } else if (signal != Signal::pause) {
    refuse_reference(reference, "Boolean input");
  } else if ((value != 0) != (boolean(reference) != 0)) {
    guard_.set_paused(i, value != 0);
  }
}

}  // namespace physmark::fmi
