// What the guard says of itself. During a change of hold, two sets of tests have a say in that.
#include "guard/engine.hpp"

namespace physmark::detail {

GuardEngine::Tests GuardEngine::speaker() const noexcept {
  if (outgoing_ && outgoing_->alarmed()) {
    return {outgoing_->monitors(), outgoing_->frame(), outgoing_->clock()};
  }
  return {monitors_, screen_.frame(), clock_};
}

const MonitorBank& GuardEngine::scorer() const noexcept {
  return changing_hold() && !monitors_.alarmed() ? outgoing_->monitors() : speaker().monitors;
}

Status GuardEngine::status() const noexcept {
  return alarmed() ? Status::alarm : monitors_.status();
}

Reason GuardEngine::reason() const noexcept {
  const Tests tests = speaker();
  const Reason reason = over_all_holds(tests.monitors.reason(tests.frame));
  return reason == Reason::none && policy_.falls_short(monitors_) ? Reason::weak_echo : reason;
}

Reason GuardEngine::reason(Index output) const noexcept {
  const Tests tests = speaker();
  const Reason reason = over_all_holds(tests.monitors.reason(output, tests.frame));
  if (reason != Reason::none) return reason;
  if (changing_hold()) return Reason::relearning;
  return policy_.falls_short(output) ? Reason::weak_echo : Reason::none;
}

Guard::Channel GuardEngine::channel(Index output) const noexcept {
  const Tests tests = speaker();
  Guard::Channel channel = tests.monitors.report(output, tests.clock);
  // A new hold may yet be given up, and its tests with it.
  if (changing_hold() && channel.status == Status::watching) {
    channel.status = Status::unverified;
    channel.expected_delay = kInfinity;
  }
  return channel;
}

bool GuardEngine::uncovered(Index output) const noexcept {
  return monitors_.required(output) && channel(output).status != Status::watching;
}

double GuardEngine::expected_delay() const noexcept {
  if (!is_watching(status())) return kInfinity;
  return clock_.steps_to_verdict(monitors_.joint().expected_delay());
}

std::optional<std::int64_t> GuardEngine::attack_start() const noexcept {
  if (!alarmed()) return std::nullopt;
  return speaker().monitors.attack_start();
}

void GuardEngine::publish(bool at_once) noexcept {
  // The status may have changed by the time that a delay is shown.
  const auto delay_of = [this](const Monitor& monitor) {
    if (!monitor.has_model()) return kInfinity;
    return clock_.steps_to_verdict(monitor.evidence().expected_delay(monitor.trusted()));
  };
  bulletin_.turn(clock_);
  bulletin_.note(Bulletin::threshold, 0, threshold());
  bulletin_.note(Bulletin::joint_delay, 0, delay_of(monitors_.joint()));
  bulletin_.note(Bulletin::joint_blind_limit, 0, blind_limit());
  for (Index i = 0; i < shape_.outputs; ++i) {
    const Guard::Channel now = monitors_.report(i, clock_);
    bulletin_.note(Bulletin::echo_ratio, i, echo_ratio(i));
    bulletin_.note(Bulletin::expected_delay, i, delay_of(monitors_.of(i)));
    bulletin_.note(Bulletin::proof_age, i, now.proof_age);
    bulletin_.note(Bulletin::blind_limit, i, now.blind_limit);
    bulletin_.note(Bulletin::gain, i, gain(i));
    bulletin_.note(Bulletin::amplitude_needed, i, amplitude_needed(i));
  }
  for (Index j = 0; j < shape_.inputs; ++j) {
    bulletin_.note(Bulletin::rms, j, sizer().rms(j));
    bulletin_.note(Bulletin::travel, j, sizer().travel(j));
  }
  if (at_once) bulletin_.show_noted();
}

}  // namespace physmark::detail
