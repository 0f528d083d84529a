#include "guard/detection/trust.hpp"

#include "check.hpp"

namespace physmark::detail {
namespace {

/// Calls `check` with the trust before, the event and the trust after, for every mode and event.
template <class Check>
void for_each_event(const Check& check) {
  for (int mode = 0; mode <= static_cast<int>(Mode::changed); ++mode) {
    for (int event = 0; event <= static_cast<int>(Event::hold_given_up); ++event) {
      const Trust before(static_cast<Mode>(mode));
      Trust after = before;
      after.take(static_cast<Event>(event));
      check(before, static_cast<Event>(event), after);
    }
  }
}

TEST(only_a_proof_or_the_end_of_a_doubt_lets_a_monitor_watch) {
  for_each_event([](const Trust& before, Event event, const Trust& after) {
    CHECK(after.status(false) != Status::watching);
    if (before.status(true) == Status::watching || after.status(true) != Status::watching) return;
    CHECK(event == Event::candidate_proved || event == Event::trusted_proved ||
          event == Event::doubt_ended);
  });
}

TEST(every_monitor_that_has_had_an_echo_alarms_when_its_patience_ends) {
  for_each_event([](const Trust& before, Event event, const Trust& after) {
    if (event == Event::patience_ended) CHECK(after.alarmed() == (before.mode() != Mode::learning));
  });
}

TEST(an_acknowledgement_and_nothing_else_ends_an_alarm) {
  for_each_event([](const Trust& before, Event event, const Trust& after) {
    if (before.alarmed()) CHECK(after.alarmed() == (event != Event::acknowledged));
  });
}

}  // namespace
}  // namespace physmark::detail
