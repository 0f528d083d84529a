#include "guard/detection/trust.hpp"

#include <array>
#include <cstddef>
#include <utility>

namespace physmark::detail {

Trust::Row Trust::row_of(Mode mode) noexcept {
  // clang-format off
  static constexpr auto kModes = std::to_array<Row>({
    //                     model  candidate  test
    /* learning      */ {false, true,      false, Status::learning},
    /* testing       */ {true,  false,     true,  Status::watching},
    /* relearning    */ {true,  true,      true,  Status::unverified},
    /* probation     */ {true,  true,      false, Status::unverified},
    /* alarm         */ {true,  false,     false, Status::alarm},
    /* starting_over */ {false, true,      false, Status::unverified},
    /* doubted       */ {true,  false,     true,  Status::unverified},
  });
  // clang-format on
  return kModes[static_cast<std::size_t>(mode)];
}

bool Trust::take(Event event) noexcept {
  struct Transition {
    Mode from;
    Event event;
    Mode to;
  };
  using enum Mode;
  using enum Event;
  // clang-format off
  static constexpr auto kTransitions = std::to_array<Transition>({
    {learning,      model_given,      testing},
    {learning,      candidate_proved, testing},
    {starting_over, candidate_proved, testing},
    {relearning,    candidate_proved, testing},
    {probation,     candidate_proved, testing},
    {relearning,    trusted_proved,   testing},
    {probation,     trusted_proved,   testing},

    {testing,       echo_lost,        Mode::alarm},
    {relearning,    echo_lost,        Mode::alarm},

    {testing,       long_overdue,     relearning},
    {testing,       echo_faded,       probation},

    {Mode::alarm,   acknowledged,     probation},
    {testing,       acknowledged,     probation},
    {relearning,    acknowledged,     probation},

    // A sensor that an acknowledged attack may include raises no second alarm for it.
    {testing,       doubt_raised,     doubted},
    {relearning,    doubt_raised,     probation},
    {doubted,       doubt_ended,      testing},
    {doubted,       echo_lost,        probation},
    {doubted,       echo_faded,       probation},
    {doubted,       long_overdue,     probation},
    {doubted,       acknowledged,     probation},

    {learning,      models_dropped,   learning},
    {starting_over, models_dropped,   starting_over},
    {testing,       models_dropped,   starting_over},
    {doubted,       models_dropped,   starting_over},
    {relearning,    models_dropped,   starting_over},
    {probation,     models_dropped,   starting_over},
  });
  // clang-format on
  for (const Transition& transition : kTransitions) {
    if (transition.from != mode_ || transition.event != event) continue;
    mode_ = transition.to;
    row_ = row_of(mode_);
    return true;
  }
  return false;
}

std::optional<Reason> Trust::reason(const Symptoms& symptoms) const {
  // The first row that holds gives the reason.
  // clang-format off
  const auto rows = std::to_array<std::pair<bool, std::optional<Reason>>>({
    {alarmed() && symptoms.frozen,               Reason::frozen},
    {alarmed(),                                  Reason::echo_lost},
    {symptoms.absent,                            Reason::missing},
    {symptoms.unreached != Reason::none,         symptoms.unreached},
    {symptoms.frozen,                            Reason::frozen},
    {symptoms.saturated,                         Reason::saturated},
    {mode_ == Mode::learning,                    symptoms.fit},
    {mode_ == Mode::starting_over,               Reason::relearning},
    {symptoms.fit == Reason::weak_echo,          Reason::weak_echo},
    {symptoms.faint && mode_ != Mode::probation, Reason::weak_echo},
    {mode_ != Mode::testing,                     Reason::relearning},
    {symptoms.restarted,                         Reason::restarted},
    {symptoms.overdue,                           Reason::proof_overdue},
  });
  // clang-format on
  for (const auto& [holds, reason] : rows) {
    if (holds) return reason;
  }
  return Reason::missing;  // the readings come, but cannot be checked
}

}  // namespace physmark::detail
