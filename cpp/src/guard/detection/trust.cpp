// The rules that give a monitor's status and reason. Two of the guard's three promises are here:
//
//  1. Only `testing` can say that it watches, and only while its proof is fresh. Each way into that
//     mode is a proof of life, or the end of a doubt. A given model starts in `learning`, and a
//     load keeps the mode but no proof.
//  2. Every mode of a monitor that has had an echo leads to an alarm once its patience has ended.
#include "guard/detection/trust.hpp"

#include <array>
#include <cstddef>
#include <utility>

namespace physmark::detail {

Trust::Row Trust::row_of(Mode mode) noexcept {
  // clang-format off
  static constexpr auto kModes = std::to_array<Row>({
    //                     model  candidate test
    /* learning        */ {false, true,     false, Status::learning},
    /* testing         */ {true,  false,    true,  Status::watching},
    /* relearning      */ {true,  true,     true,  Status::unverified},
    /* probation       */ {true,  true,     false, Status::unverified},
    /* alarm           */ {true,  false,    false, Status::alarm},
    /* starting_over   */ {false, true,     false, Status::unverified},
    /* doubted         */ {true,  false,    true,  Status::unverified},
    /* unproved        */ {true,  true,     false, Status::alarm},
    /* unproved_afresh */ {false, true,     false, Status::alarm},
    /* changed         */ {true,  false,    false, Status::alarm},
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
    // A proof of life leads to testing.
    {learning,        candidate_proved, testing},
    {starting_over,   candidate_proved, testing},
    {relearning,      candidate_proved, testing},
    {probation,       candidate_proved, testing},
    {relearning,      trusted_proved,   testing},
    {probation,       trusted_proved,   testing},

    // False readings end in an alarm: from the test, or else for want of a proof.
    {testing,         echo_lost,        Mode::alarm},
    {relearning,      echo_lost,        Mode::alarm},
    {testing,         patience_ended,   unproved},
    {relearning,      patience_ended,   unproved},
    {probation,       patience_ended,   unproved},
    {doubted,         patience_ended,   unproved},
    {starting_over,   patience_ended,   unproved_afresh},

    {testing,         gain_changed,     changed},
    {doubted,         gain_changed,     changed},
    {relearning,      gain_changed,     changed},
    {changed,         acknowledged,     probation},

    // A plant that may have changed gets a candidate.
    {testing,         long_overdue,     relearning},
    {testing,         echo_faded,       probation},
    {Mode::alarm,     acknowledged,     probation},
    {unproved,        acknowledged,     probation},
    {testing,         acknowledged,     probation},
    {relearning,      acknowledged,     probation},
    {unproved_afresh, acknowledged,     starting_over},

    // The test of a sensor that an acknowledged attack may include does not find that one again.
    {testing,         doubt_raised,     doubted},
    {relearning,      doubt_raised,     probation},
    {doubted,         doubt_ended,      testing},
    {doubted,         echo_lost,        probation},
    {doubted,         echo_faded,       probation},
    {doubted,         long_overdue,     probation},
    {doubted,         acknowledged,     probation},

    // After a change of hold.
    {learning,        models_dropped,   learning},
    {starting_over,   models_dropped,   starting_over},
    {testing,         models_dropped,   starting_over},
    {doubted,         models_dropped,   starting_over},
    {relearning,      models_dropped,   starting_over},
    {probation,       models_dropped,   starting_over},
    {starting_over,   hold_given_up,    learning},
  });
  // clang-format on
  for (const Transition& transition : kTransitions) {
    if (transition.from != mode_ || transition.event != event) continue;
    *this = Trust(transition.to);
    return true;
  }
  return false;
}

std::optional<Reason> Trust::reason(const Symptoms& symptoms) const {
  // The first row that holds gives the reason.
  // clang-format off
  const auto rows = std::to_array<std::pair<bool, std::optional<Reason>>>({
    {out_of_patience(),                          Reason::no_proof},
    {mode_ == Mode::changed,                     Reason::echo_changed},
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
