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
namespace {

constexpr unsigned any_of(auto... modes) { return ((1U << static_cast<unsigned>(modes)) | ...); }

}  // namespace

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
    Event event;
    unsigned from;  // a set of modes
    Mode to;
  };
  using enum Mode;
  using enum Event;
  // clang-format off
  static constexpr auto kTransitions = std::to_array<Transition>({
    // A proof of life leads to testing.
    {candidate_proved, any_of(learning, starting_over, relearning, probation), testing},
    {trusted_proved,   any_of(relearning, probation),                          testing},

    // False readings end in an alarm: from the test, or else for want of a proof.
    {echo_lost,        any_of(testing, relearning),                     Mode::alarm},
    {gain_changed,     any_of(testing, relearning, doubted),            changed},
    {patience_ended,   any_of(testing, relearning, doubted, probation), unproved},
    {patience_ended,   any_of(starting_over),                           unproved_afresh},

    // A plant that may have changed gets a candidate.
    {long_overdue,     any_of(testing),                        relearning},
    {echo_faded,       any_of(testing, doubted),               probation},
    {acknowledged,     any_of(testing, relearning, doubted),   probation},
    {acknowledged,     any_of(Mode::alarm, changed, unproved), probation},
    {acknowledged,     any_of(unproved_afresh),                starting_over},

    // The test of a sensor that an acknowledged attack may include does not find that one again.
    {doubt_raised,     any_of(testing),    doubted},
    {doubt_raised,     any_of(relearning), probation},
    {doubt_ended,      any_of(doubted),    testing},
    {echo_lost,        any_of(doubted),    probation},
    {long_overdue,     any_of(doubted),    probation},

    // After a change of hold.
    {models_dropped,   any_of(learning),                                               learning},
    {models_dropped,   any_of(starting_over, testing, relearning, doubted, probation), starting_over},
    {hold_given_up,    any_of(starting_over),                                          learning},
  });
  // clang-format on
  for (const Transition& transition : kTransitions) {
    if ((transition.from & any_of(mode_)) == 0 || transition.event != event) continue;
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
    {symptoms.stalled,                           Reason::frozen},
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
