#include <algorithm>
#include <array>
#include <cmath>
#include <filesystem>
#include <fstream>
#include <set>
#include <thread>
#include <vector>

#include "check.hpp"
#include "heap.hpp"
#include "loop.hpp"

namespace physmark::testing {
namespace {

/// The next 100 watermarks, in a loop that is the same on every call.
template <class Watermarker>
std::vector<double> next_watermarks(Watermarker& watermarker) {
  std::vector<double> all;
  const std::vector<double> reading(watermarker.n_outputs());
  for (int step = 0; step < 100; ++step) {
    const auto watermark = watermarker.step(reading);
    all.insert(all.end(), watermark.begin(), watermark.end());
  }
  return all;
}

/// How many different streams come from an object, its copies and its checkpoint.
template <class Watermarker>
std::size_t count_streams(Watermarker original) {
  const auto path = scratch_file("streams");
  original.save(path);
  std::array all{original, original, Watermarker::load(path), Watermarker::load(path)};
  all[1] = original;
  std::set<std::vector<double>> streams{next_watermarks(original)};
  for (Watermarker& each : all) streams.insert(next_watermarks(each));
  return streams.size();
}

TEST(only_a_seeded_object_repeats_its_watermark) {
  CHECK(count_streams(amplitude_guard(2, 2, std::nullopt)) == 5);
  CHECK(count_streams(learner(2, 2, 2, std::nullopt)) == 5);
  CHECK(count_streams(amplitude_guard(2, 2, 5)) == 1);
  CHECK(count_streams(learner(2, 2, 2, 5)) == 1);
}

template <class Watermarker>
void check_buffers(Watermarker watermarker) {
  Loop(watermarker.n_outputs()).run(watermarker, 500);
  const auto path = scratch_file("buffered");
  watermarker.save(path);
  std::vector<std::byte> file(std::filesystem::file_size(path));
  std::ifstream(path, std::ios::binary)
      .read(reinterpret_cast<char*>(file.data()), std::ssize(file));
  CHECK(watermarker.checkpoint_size() == file.size());

  constexpr std::byte kErased{0xFF};
  std::vector<std::byte> sector(file.size() + 100, kErased);
  const auto too_short = std::span(sector).first(file.size() - 1);
  CHECK(refuses([&] { watermarker.save_to(too_short); }, "needs " + std::to_string(file.size())));
  CHECK(std::count(sector.begin(), sector.end(), kErased) == std::ssize(sector));
  CHECK(refuses([&] { Watermarker::load_from(sector); }, "foreign"));

  CHECK(heap_use_of([&] { CHECK(watermarker.save_to(sector) == file.size()); }).bytes < 1024);
  CHECK(std::equal(file.begin(), file.end(), sector.begin()) && sector[file.size()] == kErased);
  CHECK(refuses([&] { Watermarker::load_from(too_short); }, "cut short"));
  Watermarker loaded = Watermarker::load_from(sector);
  CHECK(loaded.steps() == 500 && next_watermarks(loaded) == next_watermarks(watermarker));
  sector[file.size() / 2] ^= std::byte{1};
  CHECK(refuses([&] { Watermarker::load_from(sector); }, "altered"));
}

TEST(a_buffer_holds_what_a_file_does) {
  check_buffers(amplitude_guard(2, 2, 5));
  check_buffers(learner(2, 2, 2, 5));
}

TEST(a_restored_guard_watches_and_a_raised_alarm_survives) {
  const auto path = scratch_file("guard");
  Guard guard = amplitude_guard(3, 2);
  Loop loop(3);
  loop.run(guard, 2000);
  guard.save(path);

  Guard restored = Guard::load(path);
  loop.run(restored, 50);
  CHECK(restored.status() == Status::watching);
  loop.run(restored, 100, 0.0);
  restored.save(path);
  CHECK(Guard::load(path).status() == Status::alarm);
}

TEST(a_sensor_that_stops_echoing_is_named) {
  Guard guard = amplitude_guard(4, 2);
  CHECK(guard.channel(2).status == Status::learning && std::isinf(guard.channel(2).blind_limit));
  CHECK(std::isinf(guard.blind_limit()));
  Loop loop(4);
  loop.run(guard, 3000);
  CHECK(watches_every_channel(guard) && guard.suspect_channels().empty());
  CHECK(guard.channel(4).status == Status::learning);  // there is no such output
  CHECK(guard.blind_limit() >= 30.0 && guard.blind_limit() <= 6.0 * guard.expected_delay() + 60.0);
  const auto before = guard.channel(2);
  CHECK(before.proof_age <= before.blind_limit && before.blind_limit < 500.0);

  loop.deafen(2);
  loop.run(guard, static_cast<int>(before.blind_limit));
  CHECK(guard.status() == Status::alarm && guard.channel(2).status == Status::alarm);
  CHECK(guard.suspect_channels().size() == 1 && guard.suspect_channels()[0] == 2);
  for (const std::size_t live : {0, 1, 3}) CHECK(guard.channel(live).status != Status::alarm);

  loop.deafen(std::nullopt);
  guard.acknowledge();
  CHECK(guard.suspect_channels().empty());
  loop.run(guard, 1000);
  CHECK(guard.status() == Status::watching && watches_every_channel(guard));
}

TEST(load_tells_a_wrong_file_from_a_missing_one) {
  const auto path = scratch_file("learner");
  learner(2, 2, 2).save(path);
  CHECK(refuses([&] { Guard::load(path); }, "holds a Learner"));
  std::filesystem::remove(path);
  std::error_code code;
  try {
    Learner::load(path);
  } catch (const std::filesystem::filesystem_error& error) {
    code = error.code();
  }
  CHECK(code == std::errc::no_such_file_or_directory);
}

TEST(a_reading_of_the_wrong_size_is_skipped) {
  Guard guard = amplitude_guard(2, 3);
  Learner paper_learner = learner(2, 3, 2);
  for (const std::size_t size : {0, 1, 3}) {
    const std::vector<double> reading(size, 1.0);
    for (const auto watermark : {guard.step(reading), paper_learner.step(reading)}) {
      CHECK(watermark.size() == 3 && all_finite(watermark));
    }
  }
  CHECK(guard.skipped() == 3 && paper_learner.skipped() == 3);
}

TEST(a_cost_is_judged_whatever_its_units) {
  const auto with_cost = [](const std::vector<double>& cost) {
    return [=] { Guard({.n_outputs = 1, .n_inputs = 1, .budget = 1.0, .cost = cost}); };
  };
  with_cost({1e20, 0.5, 0.5, 1e-20})();
  CHECK(refuses(with_cost({1e20, 1.5, 1.5, 1e-20}), "positive definite"));
  CHECK(refuses(with_cost({1, 0, 0, 0}), "positive definite"));
  CHECK(refuses(with_cost({1e20, 0.5, 0.4, 1e-20}), "symmetric"));
  CHECK(refuses(with_cost({1, NAN, NAN, 1}), "finite"));
  CHECK(refuses(with_cost({1, 0, 1}), "2 by 2"));
}

TEST(objects_in_different_threads_do_not_disturb_each_other) {
  const auto run = [] {
    Guard guard = budget_guard(3, 2);
    Loop(3).run(guard, 5000);
    return next_watermarks(guard);
  };
  std::vector<double> in_thread;
  std::thread other([&] { in_thread = run(); });
  const std::vector<double> meanwhile = run();
  other.join();
  CHECK(in_thread == meanwhile && meanwhile == run());
}

}  // namespace
}  // namespace physmark::testing
