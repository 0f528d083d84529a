#include "guard/frame_clock.hpp"

#include "check.hpp"
#include "guard/echoing_sensors.hpp"

namespace physmark::detail {
namespace {

void run_clock(FrameClock& clock, int steps) {
  for (int step = 0; step < steps; ++step) {
    if (clock.starts_hold()) clock.end_frame();
    clock.end_step();
  }
}

TEST(a_frame_holds_the_readings_after_one_change_up_to_the_next) {
  FrameClock clock(Shape::of(1, 1), 5);
  run_clock(clock, 23);  // frames end on steps 0, 5, 10, 15 and 20
  CHECK(clock.steps() == 23 && clock.frame() == 4);
  CHECK(clock.first_step_of(4) == 16 && clock.first_step_of(1) == 1 && clock.first_step_of(0) == 0);
}

TEST(each_part_of_a_frame_is_due_once_in_each_hold) {
  for (const Index hold : {1, 2, 7, 64}) {
    FrameClock clock(Shape::of(22, 12), hold);
    Index rows = 0;
    Index parts = 0;
    for (Index step = 0; step < hold; ++step) {
      rows += clock.row_due() ? 1 : 0;
      if (clock.row_part_due()) CHECK(clock.row_part() == parts++);
      CHECK(clock.end_step() == (step == hold - 1));
    }
    CHECK(rows == 1 && parts == clock.row_parts());
  }
}

TEST(a_limit_in_steps_allows_for_the_frame_in_which_an_attack_begins) {
  CHECK(FrameClock(Shape::of(1, 1), 1).limit_in_steps(100.0) == 100.0);
  CHECK(FrameClock(Shape::of(1, 1), 4).limit_in_steps(100.0) == 403.0);
}

TEST(a_loaded_clock_goes_on_within_its_hold) {
  FrameClock clock(Shape::of(1, 1), 5);
  FrameClock loaded = clock;
  run_clock(clock, 23);
  save_and_load(clock, loaded);
  loaded.resume();
  CHECK(loaded.first_step_of(4) == 16);
  CHECK(!loaded.end_step() && loaded.end_step() && loaded.steps() == 25);
}

}  // namespace
}  // namespace physmark::detail
