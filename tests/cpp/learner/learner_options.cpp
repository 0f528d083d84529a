// A learner's lags, memory, center and check, from C++ and from C.

#include <array>
#include <cstddef>
#include <limits>
#include <string>
#include <vector>

#include "check.hpp"
#include "heap.hpp"
#include "loop.hpp"
#include "physmark/physmark.h"

namespace physmark::testing {
namespace {

LearnerOptions with_every_option(std::size_t n_outputs, std::size_t n_inputs, std::size_t order,
                                 std::optional<std::size_t> lags) {
  return {.n_outputs = n_outputs,
          .n_inputs = n_inputs,
          .order = order,
          .budget = 1.0,
          .refit_every = 150,
          .seed = 1,
          .lags = lags,
          .memory = 2000,
          .center = true,
          .method = LearnerMethod::paper};
}

void check_never_allocates(Learner learner) {
  Loop loop(learner.n_outputs());
  std::vector<double> reading(learner.n_outputs());
  const HeapUse use = heap_use_of([&] {
    CHECK(loop.run(learner, 620));
    CHECK(learner.fit_age().has_value());
    for (const double bad : {std::numeric_limits<double>::quiet_NaN(), 1e9, 1e200}) {
      std::fill(reading.begin(), reading.end(), bad);
      CHECK(all_finite(learner.step(reading)));
    }
    CHECK(all_finite(learner.step({})));
    for (int step = 0; step < 500; ++step) {  // at a new operating point, where it starts over
      std::fill(reading.begin(), reading.end(), 500.0 + step % 3);
      CHECK(all_finite(learner.step(reading)));
    }
    learner.freeze();
    CHECK(loop.run(learner, 5));
  });
  CHECK(use.calls == 0);
}

TEST(a_learner_with_every_option_never_allocates) {
  check_never_allocates(Learner(with_every_option(2, 2, 2, std::nullopt)));
  check_never_allocates(Learner(with_every_option(1, 1, 1, 2)));
  check_never_allocates(Learner(with_every_option(3, 2, 6, 512)));
  check_never_allocates(Learner(with_every_option(2, 1, 70, 140)));
  check_never_allocates(Learner(with_every_option(40, 33, 4, 32)));

  const auto path = scratch_file("long_horizon");
  Learner(with_every_option(3, 2, 4, 64)).save(path);
  check_never_allocates(Learner::load(path));
}

TEST(too_many_lags_are_refused_before_much_is_allocated) {
  const HeapUse use = heap_use_of([] {
    CHECK(refuses([] { Learner(with_every_option(1, 1, 1, kMaxLags + 1)); }, "lags"));
    CHECK(refuses([] { Learner(with_every_option(kMaxOutputs, kMaxInputs, 1, 65)); }, "lags"));
  });
  CHECK(use.bytes < 100'000);  // the engine's fixed parts
}

/// A C learner, with the `step` that Loop calls.
struct CHandle {
  explicit CHandle(const physmark_learner_options& options) {
    CHECK(physmark_learner_create(&options, &handle) == PHYSMARK_OK);
  }
  CHandle(const CHandle&) = delete;
  CHandle& operator=(const CHandle&) = delete;
  ~CHandle() { physmark_learner_destroy(handle); }

  std::span<const double> step(std::span<const double> y) {
    CHECK(physmark_learner_step(handle, y.data(), y.size(), &watermark, 1) == PHYSMARK_OK);
    return {&watermark, 1};
  }

  physmark_learner* handle = nullptr;
  double watermark = 0.0;
};

physmark_learner_options c_options() {
  physmark_learner_options options;
  CHECK(physmark_learner_options_init(&options, sizeof options) == PHYSMARK_OK);
  options.n_outputs = 2;
  options.n_inputs = 1;
  options.order = 2;
  options.budget = 1.0;
  options.refit_every = 150;
  options.lags = 32;
  options.memory = 2000;
  options.center = 1;
  options.method = PHYSMARK_LEARNER_PAPER;
  return options;
}

TEST(the_options_and_the_check_in_c_are_those_of_cpp) {
  constexpr std::uint64_t kSeed = 1;
  physmark_learner_options options = c_options();
  options.seed = &kSeed;
  CHandle c(options);
  Learner cpp(with_every_option(2, 1, 2, 32));
  Loop(2).run(c, 4000);
  Loop(2).run(cpp, 4000);

  physmark_learner_report report;
  CHECK(physmark_learner_check(c.handle, &report, sizeof report, nullptr, 0) == PHYSMARK_OK);
  const LearnerReport expected = cpp.check();
  CHECK(expected.ok() && report.n_problems == 0 && report.text_size == 1);
  CHECK(report.false_alarm_rate == expected.false_alarm_rate);
  CHECK(report.observed_rate == expected.observed_rate);
  CHECK(report.detection_ratio == expected.detection_ratio);
  CHECK(report.spend_ratio == expected.spend_ratio && report.offset == expected.offset);
  CHECK(report.noise_share == expected.noise_share);
}

TEST(the_problems_in_c_are_lines_cut_to_the_buffer) {
  const CHandle c(c_options());
  const std::string expected = Learner(with_every_option(2, 1, 2, 32)).check().problems[0] + "\n";
  physmark_learner_report report;
  std::array<char, 500> text{};
  text.fill('x');
  CHECK(physmark_learner_check(c.handle, &report, sizeof report, text.data(), 10) == PHYSMARK_OK);
  CHECK(report.n_problems == 1 && report.text_size == expected.size() + 1);
  CHECK(text.data() == expected.substr(0, 9) && text[10] == 'x');
  physmark_learner_check(c.handle, &report, sizeof report, text.data(), report.text_size);
  CHECK(text.data() == expected);

  constexpr auto kRefused = PHYSMARK_ERROR_ARGUMENT;
  CHECK(physmark_learner_check(nullptr, &report, sizeof report, nullptr, 0) == kRefused);
  CHECK(physmark_learner_check(c.handle, nullptr, sizeof report, nullptr, 0) == kRefused);
  CHECK(physmark_learner_check(c.handle, &report, sizeof report, nullptr, 1) == kRefused);
  CHECK(physmark_learner_check(c.handle, &report, 8, nullptr, 0) == kRefused);
}

TEST(a_program_built_before_these_options_gets_the_automatic_learner) {
  physmark_learner_options options = c_options();
  options.struct_size = offsetof(physmark_learner_options, lags);
  const CHandle c(options);
  physmark_learner_info info;
  CHECK(physmark_learner_get_info(c.handle, &info, sizeof info) == PHYSMARK_OK);
  CHECK(info.lags == 2048 && info.method == PHYSMARK_LEARNER_AUTOMATIC);
}

TEST(a_budget_alone_makes_the_same_learner_in_c_and_in_cpp) {
  constexpr std::uint64_t kSeed = 1;
  physmark_learner_options options;
  CHECK(physmark_learner_options_init(&options, sizeof options) == PHYSMARK_OK);
  options.n_outputs = 2;
  options.n_inputs = 1;
  options.budget = 0.5;
  options.seed = &kSeed;
  CHandle c(options);
  Learner cpp({.n_outputs = 2, .n_inputs = 1, .budget = 0.5, .seed = kSeed});
  double threshold = 0.0;
  CHECK(physmark_learner_threshold(c.handle, 0.01, &threshold) == PHYSMARK_ERROR_OTHER);

  Loop(2).run(c, 15'000);
  Loop(2).run(cpp, 15'000);
  CHECK(physmark_learner_threshold(c.handle, 0.01, &threshold) == PHYSMARK_OK);
  CHECK(threshold > 0.0 && threshold == cpp.threshold(0.01));
  CHECK(physmark_learner_threshold(c.handle, 1.0, &threshold) == PHYSMARK_ERROR_ARGUMENT);
  physmark_learner_info info;
  CHECK(physmark_learner_get_info(c.handle, &info, sizeof info) == PHYSMARK_OK);
  CHECK(info.budget == 0.5 && info.order == cpp.order() && info.statistic == cpp.statistic());

  options.method = 2;
  physmark_learner* refused = nullptr;
  CHECK(physmark_learner_create(&options, &refused) == PHYSMARK_ERROR_ARGUMENT);
}

}  // namespace
}  // namespace physmark::testing
