#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <limits>
#include <span>
#include <string>
#include <string_view>
#include <thread>
#include <utility>

#include "check.hpp"
#include "heap.hpp"
#include "loop.hpp"
#include "physmark/physmark.h"

namespace physmark::testing {
namespace {

constexpr std::size_t kOutputs = 3;
constexpr std::size_t kInputs = 2;
constexpr std::uint64_t kSeed = 5;
constexpr double kAmplitude = 1.0;
constexpr std::array kBounds{1.0, 0.5};
constexpr std::array<double, 25> kCost{2, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 3,
                                       0, 0, 0, 0, 0, 4, 1, 0, 0, 0, 1, 2};

/// Owns a handle, and gives it the `step` that a Loop calls.
template <class Handle, auto kStep, auto kDestroy>
struct Owner {
  template <class Source>
  Owner(physmark_result (*make)(Source*, Handle**), Source* source) {
    CHECK(make(source, &handle) == PHYSMARK_OK);
  }
  Owner(const Owner&) = delete;
  Owner& operator=(const Owner&) = delete;
  ~Owner() { kDestroy(handle); }

  std::span<const double> step(std::span<const double> y) {
    CHECK(kStep(handle, y.data(), y.size(), watermark.data(), watermark.size()) == PHYSMARK_OK);
    return watermark;
  }

  Handle* handle = nullptr;
  std::array<double, kInputs> watermark{};
};
using CGuard = Owner<physmark_guard, physmark_guard_step, physmark_guard_destroy>;
using CLearner = Owner<physmark_learner, physmark_learner_step, physmark_learner_destroy>;

CGuard created(const physmark_guard_options& options) { return {physmark_guard_create, &options}; }
CLearner created(const physmark_learner_options& options) {
  return {physmark_learner_create, &options};
}

physmark_guard_options guard_options() {
  physmark_guard_options options;
  CHECK(physmark_guard_options_init(&options, sizeof options) == PHYSMARK_OK);
  options.n_outputs = kOutputs;
  options.n_inputs = kInputs;
  options.amplitude = &kAmplitude;
  options.amplitude_count = 1;
  options.seed = &kSeed;
  return options;
}

physmark_learner_options learner_options() {
  physmark_learner_options options;
  CHECK(physmark_learner_options_init(&options, sizeof options) == PHYSMARK_OK);
  options.n_outputs = kOutputs;
  options.n_inputs = kInputs;
  options.order = 2;
  options.method = PHYSMARK_LEARNER_PAPER;
  options.budget = 1.0;
  options.seed = &kSeed;
  return options;
}

physmark_guard_info info_of(const CGuard& guard) {
  physmark_guard_info info;
  CHECK(physmark_guard_get_info(guard.handle, &info, sizeof info) == PHYSMARK_OK);
  return info;
}

physmark_learner_info info_of(const CLearner& learner) {
  physmark_learner_info info;
  CHECK(physmark_learner_get_info(learner.handle, &info, sizeof info) == PHYSMARK_OK);
  return info;
}

physmark_status status_of(const CGuard& guard) {
  physmark_status status = PHYSMARK_LEARNING;
  CHECK(physmark_guard_status(guard.handle, &status) == PHYSMARK_OK);
  return status;
}

physmark_channel channel_of(const CGuard& guard, std::size_t output) {
  physmark_channel channel;
  CHECK(physmark_guard_channel(guard.handle, output, &channel, sizeof channel) == PHYSMARK_OK);
  return channel;
}

physmark_input input_of(const CGuard& guard, std::size_t input) {
  physmark_input state;
  CHECK(physmark_guard_input(guard.handle, input, &state, sizeof state) == PHYSMARK_OK);
  return state;
}

bool last_error_has(std::string_view words) {
  return std::string_view(physmark_last_error()).find(words) != std::string_view::npos;
}

bool refused(physmark_result result, std::string_view words) {
  return result == PHYSMARK_ERROR_ARGUMENT && last_error_has(words);
}

std::string utf8(const std::filesystem::path& path) {
  const std::u8string text = path.u8string();
  return {text.begin(), text.end()};
}

/// Runs both in loops with the same noise, which then end alike only if every watermark was.
template <class C, class Cpp>
void run_both(C& c, Cpp& cpp, int steps, double echo = 1.0) {
  Loop c_loop(kOutputs);
  Loop cpp_loop(kOutputs);
  c_loop.run(c, steps, echo);
  cpp_loop.run(cpp, steps, echo);
  CHECK(c_loop.reading() == cpp_loop.reading());
}

void check_same(const CGuard& c, const Guard& cpp) {
  const physmark_guard_info info = info_of(c);
  CHECK(info.n_outputs == kOutputs && info.n_inputs == kInputs && info.hold == cpp.hold());
  CHECK(info.steps == cpp.steps() && info.skipped == cpp.skipped());
  CHECK(info.score == cpp.score() && info.threshold == cpp.threshold());
  CHECK(info.false_alarm_period == cpp.false_alarm_period());
  CHECK(info.expected_delay == cpp.expected_delay() && info.blind_limit == cpp.blind_limit());
  CHECK(static_cast<std::uint64_t>(info.attack_start) == cpp.attack_start().value_or(-1));
  CHECK(info.n_setpoints == cpp.n_setpoints() && info.reason == static_cast<int>(cpp.reason()));
  for (std::size_t j = 0; j < kInputs; ++j) {
    const physmark_input input = input_of(c, j);
    CHECK(input.amplitude == cpp.amplitude()[j] && (input.paused == 1) == cpp.paused(j));
    CHECK(input.watermark_rms == cpp.watermark_rms(j));
    CHECK(input.watermark_travel == cpp.watermark_travel(j));
  }
  for (std::size_t i = 0; i < kOutputs; ++i) {
    const physmark_channel channel = channel_of(c, i);
    CHECK(channel.status == static_cast<int>(cpp.channel(i).status));
    CHECK((channel.dead == 1) == cpp.channel_dead(i));
    CHECK(channel.expected_delay == cpp.channel(i).expected_delay);
    CHECK(channel.proof_age == cpp.channel(i).proof_age);
    CHECK(channel.blind_limit == cpp.channel(i).blind_limit);
    CHECK(channel.echo_ratio == cpp.echo_ratio(i));
    CHECK(channel.reason == static_cast<int>(cpp.channel_reason(i)));
  }
}

void check_guard_is_like(const physmark_guard_options& options, Guard cpp) {
  CGuard c = created(options);
  run_both(c, cpp, 3000);
  CHECK(status_of(c) == PHYSMARK_WATCHING || status_of(c) == PHYSMARK_PARTIAL);
  check_same(c, cpp);
  run_both(c, cpp, 300, 0.0);
  CHECK(status_of(c) == PHYSMARK_ALARM);
  check_same(c, cpp);

  for (int k = 0; k < 200; ++k) {
    const std::array y{std::numeric_limits<double>::quiet_NaN(), 0.1 * (k % 7), 0.1 * (k % 5)};
    CHECK(physmark_guard_observe(c.handle, y.data(), kOutputs, kBounds.data(), kInputs) ==
          PHYSMARK_OK);
    cpp.observe(y, kBounds);
  }
  CHECK(channel_of(c, 0).dead == 1);
  check_same(c, cpp);
}

template <class Handle, class Owned>
void check_buffers(Owned owned, physmark_result (*size_of)(const Handle*, std::size_t*),
                   physmark_result (*save)(const Handle*, void*, std::size_t, std::size_t*),
                   physmark_result (*load)(const void*, std::size_t, Handle**),
                   void (*destroy)(Handle*)) {
  Loop(kOutputs).run(owned, 100);
  std::size_t needed = 0;
  std::size_t used = 0;
  CHECK(size_of(owned.handle, &needed) == PHYSMARK_OK);
  std::string buffer(needed, ' ');
  CHECK(save(owned.handle, buffer.data(), needed - 1, &used) == PHYSMARK_ERROR_ARGUMENT);
  CHECK(used == 0 && last_error_has("needs " + std::to_string(needed)));
  CHECK(save(owned.handle, nullptr, needed, &used) == PHYSMARK_ERROR_ARGUMENT);
  CHECK(save(owned.handle, buffer.data(), needed, nullptr) == PHYSMARK_ERROR_ARGUMENT);
  CHECK(save(owned.handle, buffer.data(), needed, &used) == PHYSMARK_OK && used == needed);

  Handle* failed = owned.handle;
  CHECK(load(buffer.data(), used - 1, &failed) == PHYSMARK_ERROR_CHECKPOINT && failed == nullptr);
  CHECK(load(nullptr, used, &failed) == PHYSMARK_ERROR_ARGUMENT && last_error_has("buffer"));
  Handle* loaded = nullptr;
  CHECK(load(buffer.data(), used, &loaded) == PHYSMARK_OK);
  destroy(std::exchange(owned.handle, loaded));
  CHECK(info_of(owned).steps == 100);
}

TEST(a_checkpoint_goes_to_a_buffer_and_back) {
  check_buffers(created(guard_options()), physmark_guard_checkpoint_size, physmark_guard_save_to,
                physmark_guard_load_from, physmark_guard_destroy);
  check_buffers(created(learner_options()), physmark_learner_checkpoint_size,
                physmark_learner_save_to, physmark_learner_load_from, physmark_learner_destroy);
}

TEST(a_guard_in_c_is_the_guard_of_cpp_with_the_same_options) {
  physmark_guard_options options = guard_options();
  check_guard_is_like(options, amplitude_guard(kOutputs, kInputs, kSeed));

  GuardOptions cpp{.n_outputs = kOutputs, .n_inputs = kInputs, .seed = kSeed};
  options.amplitude = kBounds.data();
  options.amplitude_count = kBounds.size();
  cpp.amplitude = {kBounds.begin(), kBounds.end()};
  options.false_alarm_period = cpp.false_alarm_period = 1e9;
  options.hold = cpp.hold = 2;
  check_guard_is_like(options, Guard(cpp));

  options.amplitude = nullptr;
  options.amplitude_count = 0;
  cpp.amplitude = {};
  cpp.budget = options.budget = 20.0;
  options.cost = kCost.data();
  options.cost_count = kCost.size();
  cpp.cost = {kCost.begin(), kCost.end()};
  options.hold = PHYSMARK_AUTO_HOLD;
  cpp.hold = kAutoHold;
  check_guard_is_like(options, Guard(cpp));
}

TEST(a_target_delay_acts_in_c_as_in_cpp) {
  const std::vector<double> targets(kOutputs, 90.0);
  physmark_guard_options options = guard_options();
  options.target_delay = targets.data();
  options.target_delay_count = targets.size();
  check_guard_is_like(options, Guard({.n_outputs = kOutputs,
                                      .n_inputs = kInputs,
                                      .amplitude = {kAmplitude},
                                      .seed = kSeed,
                                      .target_delay = targets}));
}

constexpr double kLow = -2.0;
constexpr std::array kHigh{2.0, 3.0};

/// A guard in C and one in C++, with limits and a set point. It checks each step of the two.
struct LimitedPair {
  static physmark_guard_options options() {
    physmark_guard_options options = guard_options();
    options.low_limit = &kLow;
    options.low_limit_count = 1;
    options.high_limit = kHigh.data();
    options.high_limit_count = kHigh.size();
    options.n_setpoints = 1;
    return options;
  }

  std::span<const double> step(std::span<const double> y) {
    const auto side = static_cast<double>(cpp.steps() % 3) - 1.0;
    const std::array command{1.75 * side, 0.5 + 2.25 * side};  // often 0.25 from a limit
    const std::array setpoints{static_cast<double>(cpp.steps() % 7)};
    const std::array point{1.0};
    const physmark_signals signals{command.data(), kInputs, setpoints.data(), 1, point.data(), 1};
    const LoopSignals same{.command = command, .setpoints = setpoints, .operating_point = point};
    if (observing) {
      CHECK(physmark_guard_observe_with(c.handle, y.data(), kOutputs, kBounds.data(), kInputs,
                                        &signals, sizeof signals) == PHYSMARK_OK);
      cpp.observe(y, kBounds, same);
      return kBounds;
    }
    CHECK(physmark_guard_step_with(c.handle, y.data(), kOutputs, c.watermark.data(), kInputs,
                                   &signals, sizeof signals) == PHYSMARK_OK);
    const auto expected = cpp.step(y, same);
    for (std::size_t j = 0; j < kInputs; ++j) {
      CHECK(c.watermark[j] == expected[j]);
      CHECK(command[j] + c.watermark[j] >= kLow && command[j] + c.watermark[j] <= kHigh[j]);
    }
    return c.watermark;
  }

  CGuard c = created(options());
  Guard cpp{{.n_outputs = kOutputs,
             .n_inputs = kInputs,
             .amplitude = {kAmplitude},
             .seed = kSeed,
             .low_limit = {kLow},
             .high_limit = {kHigh.begin(), kHigh.end()},
             .n_setpoints = 1}};
  bool observing = false;
};

TEST(signals_pauses_and_amplitudes_act_in_c_as_in_cpp) {
  LimitedPair pair;
  physmark_guard* const guard = pair.c.handle;
  Loop loop(kOutputs);
  const auto run = [&](int steps) {
    loop.run(pair, steps);
    check_same(pair.c, pair.cpp);
  };
  CHECK(info_of(pair.c).reason == PHYSMARK_REASON_TOO_FEW_READINGS);
  run(1100);
  CHECK(input_of(pair.c, 0).watermark_rms > 0.0);

  CHECK(physmark_guard_pause(guard, 1) == PHYSMARK_OK);
  pair.cpp.pause(1);
  run(20);
  CHECK(input_of(pair.c, 0).paused == 0 && input_of(pair.c, 1).paused == 1);
  CHECK(physmark_guard_pause(guard, PHYSMARK_ALL_INPUTS) == PHYSMARK_OK);
  pair.cpp.pause();
  run(20);
  CHECK(pair.c.watermark[0] == 0.0 && pair.c.watermark[1] == 0.0);
  CHECK(physmark_guard_resume(guard, PHYSMARK_ALL_INPUTS) == PHYSMARK_OK);
  pair.cpp.resume();

  CHECK(physmark_guard_set_amplitude(guard, kBounds.data(), kInputs) == PHYSMARK_OK);
  pair.cpp.set_amplitude(kBounds);
  run(100);
  CHECK(input_of(pair.c, 1).amplitude == kBounds[1] && input_of(pair.c, 1).paused == 0);

  pair.observing = true;
  run(20);
}

TEST(a_wrong_signal_or_input_is_refused_and_changes_nothing) {
  const CGuard guard = created(LimitedPair::options());
  physmark_guard* const g = guard.handle;
  std::array<double, kOutputs> values{};
  double* const v = values.data();
  const auto refuses_signals = [&](const physmark_signals& signals, std::string_view words,
                                   std::size_t size = sizeof(physmark_signals)) {
    return refused(physmark_guard_step_with(g, v, kOutputs, v, kInputs, &signals, size), words) &&
           refused(physmark_guard_observe_with(g, v, kOutputs, v, kInputs, &signals, size), words);
  };
  CHECK(refuses_signals({v, 1, nullptr, 0, nullptr, 0}, "command_count is 1"));
  CHECK(refuses_signals({nullptr, 0, v, 2, nullptr, 0}, "setpoints_count is 2"));
  CHECK(refuses_signals({nullptr, 0, nullptr, 0, v, 3}, "operating_point_count is 3"));
  CHECK(refuses_signals({nullptr, kInputs, nullptr, 0, nullptr, 0}, "command is a null"));
  CHECK(refuses_signals({}, "size of the struct", sizeof(void*)));

  physmark_input state{};
  CHECK(refused(physmark_guard_pause(g, kInputs), "input is 2"));
  CHECK(refused(physmark_guard_resume(g, kInputs), "input is 2"));
  CHECK(refused(physmark_guard_input(g, kInputs, &state, sizeof state), "input is 2"));
  CHECK(refused(physmark_guard_set_amplitude(g, v, 3), "amplitude_count is 3"));
  CHECK(refused(physmark_guard_set_amplitude(g, &kLow, 1), "amplitude holds -2"));
  CHECK(info_of(guard).steps == 0 && input_of(guard, 0).amplitude == kAmplitude);
}

void check_learner_is_like(const physmark_learner_options& options, Learner cpp) {
  CLearner c = created(options);
  CHECK(info_of(c).fit_age == -1);
  run_both(c, cpp, 500);
  CHECK(physmark_learner_freeze(c.handle) == PHYSMARK_OK);
  cpp.freeze();
  run_both(c, cpp, 10);
  const physmark_learner_info info = info_of(c);
  CHECK(info.n_outputs == kOutputs && info.n_inputs == kInputs && info.order == 2);
  CHECK(info.steps == 510 && info.skipped == cpp.skipped());
  CHECK(static_cast<std::uint64_t>(info.fit_age) == cpp.fit_age());
  CHECK(info.statistic == cpp.statistic() && info.spend == cpp.spend());
}

TEST(a_learner_in_c_is_the_learner_of_cpp_with_the_same_options) {
  physmark_learner_options options = learner_options();
  check_learner_is_like(options, learner(kOutputs, kInputs, 2, kSeed));

  LearnerOptions cpp{.n_outputs = kOutputs, .n_inputs = kInputs, .order = 2, .seed = kSeed};
  cpp.method = LearnerMethod::paper;
  options.budget = cpp.budget = 3.0;
  options.beta = cpp.beta = 0.1;
  options.exploration = cpp.exploration = 0.5;
  options.refit_every = cpp.refit_every = 7;
  options.cost = kCost.data();
  options.cost_count = kCost.size();
  cpp.cost = {kCost.begin(), kCost.end()};
  check_learner_is_like(options, Learner(cpp));
}

TEST(without_a_seed_two_guards_draw_different_watermarks) {
  physmark_guard_options options = guard_options();
  options.seed = nullptr;
  CGuard first = created(options);
  CGuard second = created(options);
  const std::array<double, kOutputs> y{};
  int same = 0;
  for (int k = 0; k < 100; ++k) same += first.step(y)[0] == second.step(y)[0] ? 1 : 0;
  CHECK(same < 100);
}

TEST(a_false_sensor_is_named_and_no_call_on_the_way_allocates) {
  CGuard guard = created(guard_options());
  CLearner learner = created(learner_options());
  Loop loop(kOutputs);
  std::array<std::size_t, kOutputs> suspects{};
  std::size_t count = 0;
  const auto find_suspects = [&](std::size_t capacity) {
    CHECK(physmark_guard_suspect_channels(guard.handle, suspects.data(), capacity, &count) ==
          PHYSMARK_OK);
    return count;
  };
  const HeapUse use = heap_use_of([&] {
    loop.run(guard, 3000);
    CHECK(channel_of(guard, 1).status == PHYSMARK_WATCHING && find_suspects(kOutputs) == 0);
    loop.deafen(1);
    loop.run(guard, 200);
    CHECK(status_of(guard) == PHYSMARK_ALARM && info_of(guard).attack_start > 2950);
    CHECK(find_suspects(0) == 0 && suspects[0] == 0);
    CHECK(find_suspects(kOutputs) > 0 && suspects[0] == 1);
    CHECK(physmark_guard_acknowledge(guard.handle) == PHYSMARK_OK);
    CHECK(status_of(guard) == PHYSMARK_UNVERIFIED);
    CHECK(physmark_guard_observe(guard.handle, loop.reading().data(), kOutputs, kBounds.data(),
                                 kInputs) == PHYSMARK_OK);
    loop.run(learner, 500);
    CHECK(info_of(learner).fit_age >= 0);
  });
  CHECK(use.calls == 0);
}

TEST(the_required_sensors_and_the_patience_act_in_c) {
  constexpr std::array<std::size_t, 2> kReached{0, 2};
  for (const bool all_required : {true, false}) {
    physmark_guard_options options = guard_options();
    options.required = all_required ? nullptr : kReached.data();
    options.required_count = all_required ? 0 : kReached.size();
    options.patience = 500.0;
    CGuard guard = created(options);
    Loop loop(kOutputs);
    loop.deafen(1);
    loop.run(guard, 2000);
    physmark_status status{};
    std::array<std::size_t, kOutputs> uncovered{};
    std::size_t count = 0;
    physmark_guard_status(guard.handle, &status);
    physmark_guard_uncovered(guard.handle, uncovered.data(), uncovered.size(), &count);
    CHECK(status == (all_required ? PHYSMARK_PARTIAL : PHYSMARK_WATCHING));
    CHECK(count == (all_required ? 1U : 0U) && uncovered[0] == count);

    // The alarm of the test is acknowledged, and the readings stay false.
    loop.run(guard, 200, 0.0);
    physmark_guard_acknowledge(guard.handle);
    loop.run(guard, 510, 0.0);
    physmark_guard_info info{};
    physmark_guard_get_info(guard.handle, &info, sizeof info);
    CHECK(info.reason == PHYSMARK_REASON_NO_PROOF);
  }
}

TEST(a_gain_that_leaves_its_range_raises_the_alarm_in_c) {
  physmark_guard_options options = guard_options();
  options.low_gain = 0.8;
  options.high_gain = 1.25;
  CGuard guard = created(options);
  Loop loop(kOutputs);
  CHECK(std::isnan(channel_of(guard, 0).gain));
  loop.run(guard, 3000);
  CHECK(std::abs(channel_of(guard, 0).gain - 1.0) < 0.1);
  loop.run(guard, 1000, 1.5);
  CHECK(info_of(guard).reason == PHYSMARK_REASON_ECHO_CHANGED);
}

TEST(every_null_pointer_is_refused_by_name) {
  const physmark_guard_options options = guard_options();
  const physmark_learner_options other_options = learner_options();
  const CGuard guard = created(options);
  const CLearner learner = created(other_options);
  physmark_guard* const g = guard.handle;
  physmark_learner* const l = learner.handle;
  physmark_guard* new_guard = g;
  physmark_learner* new_learner = l;
  std::array<double, kOutputs> values{};
  double* const v = values.data();
  physmark_status status{};
  physmark_guard_info info{};
  physmark_learner_info other_info{};
  physmark_channel channel{};
  std::size_t count = 0;
  const auto is_null = [](physmark_result result, const std::string& name) {
    return result == PHYSMARK_ERROR_ARGUMENT &&
           physmark_last_error() == name + " is a null pointer.";
  };

  CHECK(is_null(physmark_guard_options_init(nullptr, sizeof options), "options"));
  CHECK(is_null(physmark_guard_create(nullptr, &new_guard), "options") && new_guard == nullptr);
  CHECK(is_null(physmark_guard_create(&options, nullptr), "guard"));
  CHECK(is_null(physmark_guard_load(nullptr, &new_guard), "path"));
  CHECK(is_null(physmark_guard_load("file", nullptr), "guard"));
  CHECK(is_null(physmark_guard_save(nullptr, "file"), "guard"));
  CHECK(is_null(physmark_guard_save(g, nullptr), "path"));
  CHECK(is_null(physmark_guard_step(nullptr, v, kOutputs, v, kInputs), "guard"));
  CHECK(is_null(physmark_guard_step(g, nullptr, kOutputs, v, kInputs), "y"));
  CHECK(is_null(physmark_guard_step(g, v, kOutputs, nullptr, kInputs), "watermark"));
  CHECK(is_null(physmark_guard_observe(nullptr, v, kOutputs, v, kInputs), "guard"));
  CHECK(is_null(physmark_guard_observe(g, nullptr, kOutputs, v, kInputs), "y"));
  CHECK(is_null(physmark_guard_observe(g, v, kOutputs, nullptr, kInputs), "watermark"));
  CHECK(is_null(physmark_guard_acknowledge(nullptr), "guard"));
  CHECK(is_null(physmark_guard_status(g, nullptr), "status"));
  CHECK(is_null(physmark_guard_status(nullptr, &status), "guard"));
  CHECK(is_null(physmark_guard_get_info(g, nullptr, sizeof info), "info"));
  CHECK(is_null(physmark_guard_get_info(nullptr, &info, sizeof info), "guard"));
  CHECK(is_null(physmark_guard_channel(g, 0, nullptr, sizeof channel), "channel"));
  CHECK(is_null(physmark_guard_channel(nullptr, 0, &channel, sizeof channel), "guard"));
  CHECK(is_null(physmark_guard_suspect_channels(g, nullptr, 1, &count), "outputs"));
  CHECK(is_null(physmark_guard_suspect_channels(g, &count, 1, nullptr), "count"));
  CHECK(is_null(physmark_guard_suspect_channels(nullptr, &count, 1, &count), "guard"));
  physmark_guard_destroy(nullptr);

  CHECK(is_null(physmark_learner_options_init(nullptr, sizeof other_options), "options"));
  CHECK(is_null(physmark_learner_create(nullptr, &new_learner), "options") && !new_learner);
  CHECK(is_null(physmark_learner_create(&other_options, nullptr), "learner"));
  CHECK(is_null(physmark_learner_load(nullptr, &new_learner), "path"));
  CHECK(is_null(physmark_learner_load("file", nullptr), "learner"));
  CHECK(is_null(physmark_learner_save(l, nullptr), "path"));
  CHECK(is_null(physmark_learner_save(nullptr, "file"), "learner"));
  CHECK(is_null(physmark_learner_step(l, nullptr, kOutputs, v, kInputs), "y"));
  CHECK(is_null(physmark_learner_step(nullptr, v, kOutputs, v, kInputs), "learner"));
  CHECK(is_null(physmark_learner_step(l, v, kOutputs, nullptr, kInputs), "watermark"));
  CHECK(is_null(physmark_learner_freeze(nullptr), "learner"));
  CHECK(is_null(physmark_learner_get_info(l, nullptr, sizeof other_info), "info"));
  CHECK(is_null(physmark_learner_get_info(nullptr, &other_info, sizeof other_info), "learner"));
  physmark_learner_destroy(nullptr);
  CHECK(info_of(guard).steps == 0 && info_of(learner).steps == 0);
}

TEST(a_wrong_size_is_refused_and_takes_no_step) {
  const CGuard guard = created(guard_options());
  const CLearner learner = created(learner_options());
  std::array<double, kOutputs> values{};
  double* const v = values.data();
  CHECK(refused(physmark_guard_step(guard.handle, v, 2, v, 2), "n_outputs is 2, but the guard"));
  CHECK(refused(physmark_guard_step(guard.handle, v, 3, v, 1), "n_inputs is 1, but the guard"));
  CHECK(refused(physmark_guard_observe(guard.handle, v, SIZE_MAX, v, 2), "n_outputs"));
  CHECK(refused(physmark_learner_step(learner.handle, v, 3, v, 0), "the learner has 2"));
  CHECK(info_of(guard).steps == 0 && info_of(learner).steps == 0);

  physmark_channel channel{};
  CHECK(refused(physmark_guard_channel(guard.handle, 3, &channel, sizeof channel), "from 0 to 2"));
  physmark_guard_options options{};
  physmark_guard_info info{};
  constexpr std::size_t kShorterThanAnyRelease = offsetof(physmark_channel, blind_limit);
  for (const std::size_t size : {std::size_t{0}, sizeof(void*), kShorterThanAnyRelease, SIZE_MAX}) {
    CHECK(refused(physmark_guard_channel(guard.handle, 0, &channel, size), "size of the struct"));
    CHECK(refused(physmark_guard_get_info(guard.handle, &info, size), "size of the struct"));
    CHECK(refused(physmark_guard_options_init(&options, size), "size of the struct"));
  }
}

TEST(a_bad_option_is_refused_by_name) {
  using Options = physmark_guard_options;
  const auto refuses_option = [](void (*spoil)(Options&), std::string_view words) {
    Options options = guard_options();
    spoil(options);
    physmark_guard* guard = nullptr;
    return refused(physmark_guard_create(&options, &guard), words) && guard == nullptr;
  };
  CHECK(refuses_option([](Options& o) { o = {}; }, "options_init"));
  CHECK(refuses_option([](Options& o) { o.struct_size = offsetof(Options, hold); }, "struct_size"));
  CHECK(refuses_option([](Options& o) { o.n_outputs = 0; }, "n_outputs"));
  CHECK(refuses_option([](Options& o) { o.n_inputs = o.amplitude_count = SIZE_MAX; }, "n_inputs"));
  CHECK(refuses_option([](Options& o) { o.amplitude = nullptr; }, "amplitude is a null"));
  CHECK(refuses_option([](Options& o) { o.amplitude_count = 0; }, "amplitude_count is 0"));
  CHECK(refuses_option([](Options& o) { o.amplitude_count = 1000; }, "amplitude_count is 1000"));
  CHECK(refuses_option([](Options& o) { o.budget = -1.0; }, "budget"));
  CHECK(refuses_option([](Options& o) { o.low_limit_count = 1; }, "low_limit is a null"));
  CHECK(refuses_option([](Options& o) { o.n_setpoints = SIZE_MAX; }, "n_setpoints"));
  CHECK(refuses_option([](Options& o) { o.cost_count = kCost.size(); }, "cost is a null"));
  CHECK(refuses_option([](Options& o) { o.cost = &kAmplitude; }, "must be 25"));
  CHECK(refuses_option([](Options& o) { o.false_alarm_period = -1; }, "false_alarm_period"));
  CHECK(refuses_option([](Options& o) { o.hold = 0; }, "hold"));
  CHECK(refuses_option([](Options& o) { o.target_delay_count = 1; }, "target_delay is a null"));

  physmark_learner_options options = learner_options();
  options.beta = std::numeric_limits<double>::quiet_NaN();
  physmark_learner* learner = nullptr;
  CHECK(refused(physmark_learner_create(&options, &learner), "beta"));
}

TEST(a_caller_with_a_newer_header_is_served_unless_it_uses_a_newer_option) {
  struct {
    physmark_guard_options known;
    double added = 1.0;
  } options{};
  CHECK(physmark_guard_options_init(&options.known, sizeof options) == PHYSMARK_OK);
  CHECK(options.known.struct_size == sizeof options && options.added == 0.0);
  options.known.n_outputs = options.known.n_inputs = 1;
  options.known.budget = 1.0;
  const CGuard guard = created(options.known);

  struct {
    physmark_guard_info known;
    double added = 1.0;
  } info{};
  CHECK(physmark_guard_get_info(guard.handle, &info.known, sizeof info) == PHYSMARK_OK);
  CHECK(info.known.false_alarm_period == 1e10 && info.added == 0.0);

  options.added = 1.0;
  physmark_guard* other = nullptr;
  CHECK(refused(physmark_guard_create(&options.known, &other), "newer physmark"));
}

TEST(a_caller_with_an_older_header_is_served_within_its_structs) {
  physmark_guard_options options = guard_options();
  options.struct_size = offsetof(physmark_guard_options, low_limit);
  options.n_setpoints = 3;
  const CGuard guard = created(options);
  CHECK(info_of(guard).n_setpoints == 0);

  physmark_channel channel{};
  channel.echo_ratio = -1.0;
  CHECK(physmark_guard_channel(guard.handle, 0, &channel, offsetof(physmark_channel, echo_ratio)) ==
        PHYSMARK_OK);
  CHECK(channel.expected_delay > 0.0 && channel.echo_ratio == -1.0);
}

TEST(checkpoints_pass_between_c_and_cpp_under_names_beyond_ascii) {
  const auto path = scratch_file("") / u8"Füllstand 液位";
  const std::string name = utf8(path);
  CGuard guard = created(guard_options());
  Loop(kOutputs).run(guard, 100);
  CHECK(physmark_guard_save(guard.handle, name.c_str()) == PHYSMARK_OK);
  CHECK(Guard::load(path).steps() == 100);
  CHECK(info_of(CGuard(physmark_guard_load, name.c_str())).steps == 100);

  CLearner learner = created(learner_options());
  Loop(kOutputs).run(learner, 50);
  CHECK(physmark_learner_save(learner.handle, name.c_str()) == PHYSMARK_OK);
  CHECK(Learner::load(path).steps() == 50);
  CHECK(info_of(CLearner(physmark_learner_load, name.c_str())).steps == 50);
}

TEST(a_missing_file_and_a_foreign_one_have_their_own_codes) {
  const CLearner learner = created(learner_options());
  const std::string missing = utf8(scratch_file("no-folder") / "file");
  physmark_guard* guard = nullptr;
  CHECK(physmark_guard_load(missing.c_str(), &guard) == PHYSMARK_ERROR_FILE);
  CHECK(last_error_has("no-folder"));
  CHECK(physmark_learner_save(learner.handle, missing.c_str()) == PHYSMARK_ERROR_FILE);

  const std::string foreign = utf8(scratch_file("of-a-learner"));
  CHECK(physmark_learner_save(learner.handle, foreign.c_str()) == PHYSMARK_OK);
  CHECK(physmark_guard_load(foreign.c_str(), &guard) == PHYSMARK_ERROR_CHECKPOINT && !guard);
}

TEST(a_long_message_is_cut_between_two_characters) {
  for (std::string name : {"", "a"}) {  // one of the two puts the limit inside a character
    for (int i = 0; i < 2000; ++i) name += "\xC3\xBC";
    physmark_guard* guard = nullptr;
    CHECK(physmark_guard_load(name.c_str(), &guard) == PHYSMARK_ERROR_FILE);
    CHECK(std::string_view(physmark_last_error()).ends_with("\xC3\xBC"));
  }
}

TEST(each_thread_has_its_own_message) {
  CHECK(refused(physmark_guard_acknowledge(nullptr), "guard"));
  bool began_empty = false;
  std::thread([&] {
    began_empty = *physmark_last_error() == '\0';
    physmark_learner_freeze(nullptr);
  }).join();
  CHECK(began_empty && last_error_has("guard"));
}

}  // namespace
}  // namespace physmark::testing
