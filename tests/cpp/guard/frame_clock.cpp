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

TEST(every_hold_has_room_for_each_part_of_a_frame_in_its_order) {
  for (const Shape shape :
       {Shape::of(1, 1), Shape::of(2, 2), Shape::of(1, 40), Shape::of(22, 12)}) {
    for (Index hold = 1; hold <= 70; ++hold) {
      FrameClock clock(shape, hold);
      Index rows = 0;
      Index work = 0;
      for (Index step = 0; step < hold; ++step) {
        if (clock.joint_test_due())
          CHECK(clock.channels_due() == (shape.outputs > 1 ? shape.outputs : 0));
        if (clock.row_due()) CHECK(clock.joint_test_due() && ++rows == 1);
        if (clock.learning_due()) CHECK(rows == 1);
        work += clock.learning_due() ? clock.work() + 1 : 0;
        CHECK(clock.end_step() == (step == hold - 1));
      }
      CHECK(rows == 1 && work > shape.work_per_step());
    }
  }
}

TEST(a_long_hold_gives_the_parts_of_a_large_frame_steps_of_their_own) {
  FrameClock clock(Shape::of(22, 12), 8);
  for (int step = 0; step < 8; ++step, clock.end_step()) {
    CHECK(clock.channels_due() == (step == 0 ? 11 : 22) && clock.joint_test_due() == (step >= 2));
    CHECK(clock.row_due() == (step == 3) && clock.learning_due() == (step >= 4));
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
