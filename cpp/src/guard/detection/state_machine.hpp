#pragma once

#include <array>
#include <cstdint>

namespace physmark::detail {

enum class Mode : std::uint8_t {
  learning,    // only a candidate model
  testing,     // only the trusted model
  relearning,  // the proof is long overdue: the test goes on, with a candidate beside it
  probation,   // no test, until either model shows an echo
  alarm,
};

enum class Event : std::uint8_t {
  model_given,
  candidate_proved,
  trusted_proved,
  long_overdue,
  echo_faded,
  echo_lost,
  acknowledged,
  models_dropped,
};

/// The guard's modes, and every way between them. docs/architecture.md draws it.
class StateMachine {
 public:
  /// False if the event means nothing in the present mode.
  bool take(Event event) noexcept {
    for (const Transition& transition : kTransitions) {
      if (transition.from == mode_ && transition.event == event) {
        mode_ = transition.to;
        return true;
      }
    }
    return false;
  }

  [[nodiscard]] Mode mode() const { return mode_; }
  [[nodiscard]] bool runs_test() const {
    return mode_ == Mode::testing || mode_ == Mode::relearning;
  }
  [[nodiscard]] bool has_candidate() const {
    return mode_ != Mode::testing && mode_ != Mode::alarm;
  }

  template <class Self, class Archive>
  static void serialize(Self& self, Archive& archive) {
    archive.integer(self.mode_, Mode::learning, Mode::alarm);
  }

 private:
  struct Transition {
    Mode from;
    Event event;
    Mode to;
  };
  static constexpr auto kTransitions = std::to_array<Transition>({
      {Mode::learning, Event::model_given, Mode::testing},
      {Mode::learning, Event::candidate_proved, Mode::testing},
      {Mode::learning, Event::models_dropped, Mode::learning},
      {Mode::testing, Event::models_dropped, Mode::learning},
      {Mode::testing, Event::long_overdue, Mode::relearning},
      {Mode::testing, Event::echo_faded, Mode::probation},
      {Mode::testing, Event::echo_lost, Mode::alarm},
      {Mode::testing, Event::acknowledged, Mode::probation},
      {Mode::relearning, Event::trusted_proved, Mode::testing},
      {Mode::relearning, Event::candidate_proved, Mode::testing},
      {Mode::relearning, Event::echo_lost, Mode::alarm},
      {Mode::relearning, Event::acknowledged, Mode::probation},
      {Mode::relearning, Event::models_dropped, Mode::learning},
      {Mode::probation, Event::models_dropped, Mode::learning},
      {Mode::probation, Event::trusted_proved, Mode::testing},
      {Mode::probation, Event::candidate_proved, Mode::testing},
      {Mode::alarm, Event::acknowledged, Mode::probation},
  });

  Mode mode_ = Mode::learning;
};

}  // namespace physmark::detail
