// The FMU's clock and paths. tests/cli/test_fmu_in_a_loop.py runs the whole FMU.
#include <array>
#include <cmath>
#include <cstdint>
#include <filesystem>
#include <limits>

#include "check.hpp"
#include "fmi/file_uri.hpp"
#include "fmi/sample_clock.hpp"

namespace physmark::testing {
namespace {

using fmi::path_of_file_uri;
using fmi::SampleClock;

/// Whether each of `steps` steps takes `samples`, for a master that adds up its time.
bool always_takes(std::uint64_t samples, double period, double step, double time, int steps) {
  SampleClock clock(period);
  for (int k = 0; k < steps; ++k, time += step) {
    if (clock.advance(time, step) != samples) return false;
  }
  return true;
}

TEST(rounding_in_the_masters_time_never_drops_or_doubles_a_sample) {
  for (const double period : {0.1, 0.001, 0.3, 1.0 / 3.0, 60.0}) {
    for (const double start : {0.0, -7.3, 1.7e9}) {
      CHECK(always_takes(1, period, period, start, 100'000));
      CHECK(always_takes(3, period, 3 * period, start, 100'000));
      CHECK(always_takes(1, period, static_cast<float>(period), start, 100'000));
    }
  }
  CHECK(always_takes(1, 0.1, 0.1, 0.0, 5'000'000));
  CHECK(always_takes(1, 0.33333, 1.0 / 3.0, 0.0, 100'000));
}

TEST(of_shorter_steps_only_the_one_that_begins_at_an_instant_samples) {
  for (const int parts : {2, 10, 1000}) {
    SampleClock clock(0.1);
    const double step = 0.1 / parts;
    double time = 0.0;
    for (int k = 0; k < 500'000; ++k, time += step) {
      CHECK(clock.advance(time, step) == (k % parts == 0 ? 1 : 0));
    }
  }
}

TEST(irregular_steps_take_the_instants_that_whole_numbers_give) {
  constexpr std::int64_t kPeriod = 100;  // milliseconds
  constexpr std::array<std::int64_t, 9> kSteps{1, 99, 101, 37, 250, 100, 1000, 13, 2};
  SampleClock clock(0.1);
  std::int64_t now = 0;
  std::int64_t taken = 0;
  for (std::size_t k = 0; k < 100'000; ++k) {
    const std::int64_t step = kSteps[k % kSteps.size()];
    taken += static_cast<std::int64_t>(clock.advance(5.0 + 1e-3 * now, 1e-3 * step));
    now += step;
    CHECK(taken == (now + kPeriod - 1) / kPeriod);
  }
}

TEST(an_empty_step_takes_nothing_and_a_jump_ahead_is_made_up) {
  SampleClock clock(1.0);
  CHECK(clock.advance(0.0, 0.0) == 0 && clock.advance(0.0, 1.0) == 1);
  CHECK(clock.advance(4.0, 1.0) == 4);
}

TEST(a_step_that_makes_no_sense_is_refused_and_leaves_the_clock_as_it_was) {
  SampleClock clock(1.0);
  CHECK(clock.advance(0.0, 1.0) == 1);
  CHECK(refuses([&] { clock.advance(0.0, 1.0); }, "went back"));
  CHECK(refuses([&] { clock.advance(1.0, -1.0); }, "not negative"));
  CHECK(refuses([&] { clock.advance(std::nan(""), 1.0); }, "finite"));
  CHECK(refuses([&] { clock.advance(1.0, std::numeric_limits<double>::infinity()); }, "finite"));
  CHECK(clock.advance(1.0, 1.0) == 1);
}

TEST(each_form_of_file_uri_gives_its_path) {
  for (const char* uri : {"file:/a/b", "file:///a/b", "FILE://localhost/a/b"}) {
    CHECK(path_of_file_uri(uri).generic_u8string() == u8"/a/b");
  }
  CHECK(path_of_file_uri("file://server/share").u8string() == u8"//server/share");
  CHECK(path_of_file_uri("file:///F%C3%bcll%20%2541%25").u8string() == u8"/Füll %41%");
  CHECK(path_of_file_uri("file:///5% of %zz %4").u8string() == u8"/5% of %zz %4");
  CHECK(path_of_file_uri("file:///a%20b#c", fmi::Escapes::literal).u8string() == u8"/a%20b#c");
  CHECK(refuses([] { path_of_file_uri("/a/b"); }, "must be a file: URI"));
#ifdef _WIN32
  for (const char* uri : {"file:///C:/a", "file:/C%3A/a", "file://C:/a", "file:///C:\\a"}) {
    CHECK(path_of_file_uri(uri).generic_u8string() == u8"C:/a");
  }
#endif
}

}  // namespace
}  // namespace physmark::testing
