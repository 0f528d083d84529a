// What only the bare-metal library has: the program's entropy, and the size of its memory.
#include "physmark/bare_metal.hpp"

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <random>
#include <utility>
#include <vector>

#include "../cpp/check.hpp"

namespace physmark::testing {
namespace {

int failures = 0;
int entropy_calls = 0;

constexpr std::size_t kSlack = 1024;
// What the manual allows for a constructor's temporaries. Loading may borrow a tenth of the size.
constexpr std::size_t kTemporaries = 4096;

const double kAmplitude = 1.0;
const std::uint64_t kSeed = 3;

int sound_source(void* /*context*/, unsigned char* bytes, std::size_t size) {
  static std::minstd_rand generator;  // NOLINT(bugprone-random-generator-seed): a stand-in
  ++entropy_calls;
  std::generate_n(bytes, size, [] { return static_cast<unsigned char>(generator() >> 8U); });
  return 0;
}

GuardOptions guard_options(std::size_t size = 1) {
  return {.n_outputs = size, .n_inputs = size, .amplitude = {kAmplitude}, .max_dead_time = 32};
}

LearnerOptions learner_options(LearnerMethod method = LearnerMethod::paper) {
  return {.n_outputs = 2, .n_inputs = 2, .order = 2, .budget = 1.0, .method = method};
}

physmark_guard_options c_guard_options() {
  physmark_guard_options options;
  physmark_guard_options_init(&options, sizeof options);
  options.n_outputs = options.n_inputs = options.amplitude_count = 1;
  options.amplitude = &kAmplitude;
  options.max_dead_time = 32;
  return options;
}

bool last_error_has(const char* words) {
  return std::strstr(physmark_last_error(), words) != nullptr;
}

template <class Action>
bool fails_with(const Action& action, const char* words) {
  try {
    action();
  } catch (const std::exception& error) {
    return std::strstr(error.what(), words) != nullptr;
  }
  return false;
}

/// Takes all of the heap but one piece, for as long as it lives.
class SmallHeap {
 public:
  explicit SmallHeap(std::size_t size) {
    void* volatile spared = size > 0 ? std::malloc(size) : nullptr;
    for (std::size_t piece = std::size_t{1} << 22U; piece >= sizeof(Piece); piece /= 2) {
      while (void* block = std::malloc(piece)) taken_ = new (block) Piece{taken_};
    }
    std::free(spared);
  }
  SmallHeap(const SmallHeap&) = delete;
  SmallHeap& operator=(const SmallHeap&) = delete;
  ~SmallHeap() {
    while (taken_ != nullptr) std::free(std::exchange(taken_, taken_->next));
  }

 private:
  struct Piece {
    Piece* next;
  };
  Piece* taken_ = nullptr;
};

template <class Action>
bool fits_in(std::size_t heap, const Action& action) {
  const SmallHeap small(heap);
  try {
    action();
  } catch (const std::bad_alloc&) {
    return false;
  }
  return true;
}

template <class Watermarker>
std::vector<std::byte> checkpoint_of(const Watermarker& watermarker) {
  std::vector<std::byte> bytes(watermarker.checkpoint_size());
  watermarker.save_to(bytes);
  return bytes;
}

std::array<double, 64> watermarks_of(Guard guard) {
  std::array<double, 64> all{};
  for (double& value : all) value = guard.step(std::array{0.0})[0];
  return all;
}

template <class Watermarker, class Options>
void check_needs_entropy(Options options) {
  physmark_set_entropy_source(sound_source, nullptr);
  const auto secret = checkpoint_of(Watermarker(options));
  physmark_set_entropy_source(nullptr, nullptr);
  CHECK(fails_with([&] { const Watermarker made(options); }, "physmark_set_entropy_source"));
  CHECK(fails_with([&] { Watermarker::load_from(secret); }, "physmark_set_entropy_source"));
  options.seed = kSeed;
  CHECK(Watermarker::load_from(checkpoint_of(Watermarker(options))).steps() == 0);
}

void without_entropy_only_a_seeded_object_is_made_or_loaded() {
  check_needs_entropy<Guard>(guard_options());
  check_needs_entropy<Learner>(learner_options());
  check_needs_entropy<Learner>(learner_options(LearnerMethod::automatic));
}

void a_broken_source_gives_no_key() {
  const auto refused = [](physmark_entropy_source source, const char* words) {
    physmark_set_entropy_source(source, nullptr);
    const physmark_guard_options options = c_guard_options();
    physmark_guard* guard = nullptr;
    return physmark_guard_create(&options, &guard) == PHYSMARK_ERROR_OTHER && guard == nullptr &&
           last_error_has(words);
  };
  CHECK(refused(nullptr, "no entropy source"));
  CHECK(refused([](void*, unsigned char*, std::size_t) { return 1; }, "source failed"));
  CHECK(refused([](void*, unsigned char*, std::size_t) { return 0; }, "repeats"));
  CHECK(refused(
      [](void*, unsigned char* bytes, std::size_t) { return sound_source(nullptr, bytes, 4); },
      "repeats"));
  CHECK(refused(
      [](void*, unsigned char* bytes, std::size_t size) {
        for (std::size_t i = 0; i < size; ++i) bytes[i] = static_cast<unsigned char>(37 * i);
        return 0;
      },
      "repeats"));
}

void each_guard_has_its_own_key_and_a_step_asks_for_none() {
  physmark_set_entropy_source(sound_source, nullptr);
  Guard guard(guard_options());
  const auto checkpoint = checkpoint_of(guard);
  CHECK(watermarks_of(Guard(guard_options())) != watermarks_of(Guard(guard_options())));
  CHECK(watermarks_of(Guard::load_from(checkpoint)) != watermarks_of(Guard::load_from(checkpoint)));
  const int calls = entropy_calls;
  watermarks_of(std::move(guard));
  CHECK(entropy_calls == calls);
}

template <class Watermarker, class Options>
void check_memory(Options options, bool saves_a_copy = false) {
  physmark_set_entropy_source(nullptr, nullptr);
  const std::size_t needed = memory_needed(options);
  options.seed = kSeed;
  const auto construct = [&] { const Watermarker made(options); };
  CHECK(fits_in(needed + kTemporaries, construct));
  CHECK(!fits_in(needed - kSlack, construct));

  Watermarker watermarker(options);
  CHECK(fits_in(0, [&] {
    std::array<double, 2> y{};
    for (int step = 0; step < 600; ++step) {
      const auto watermark = watermarker.step({y.data(), options.n_outputs});
      for (std::size_t i = 0; i < watermark.size(); ++i)
        y[i] = watermark[i] + 0.01 * (step * step % 17);
    }
  }));
  auto checkpoint = checkpoint_of(watermarker);
  CHECK(fits_in(saves_a_copy ? needed / 2 : kSlack, [&] { watermarker.save_to(checkpoint); }));
  CHECK(fits_in(needed + needed / 10, [&] { Watermarker::load_from(checkpoint); }));
}

void the_memory_that_is_named_is_enough_and_less_is_not() {
  check_memory<Guard>(guard_options(1));
  check_memory<Guard>(guard_options(2));
  check_memory<Guard>(GuardOptions{.n_outputs = 2, .n_inputs = 2, .budget = 1.0});
  check_memory<Learner>(learner_options());
  check_memory<Learner>(learner_options(LearnerMethod::automatic), true);
}

void too_little_memory_is_an_error_wherever_it_runs_out() {
  physmark_guard_options options = c_guard_options();
  std::size_t needed = 0;
  CHECK(physmark_guard_memory_needed(&options, &needed) == PHYSMARK_OK);
  options.seed = &kSeed;
  physmark_guard* guard = nullptr;
  for (std::size_t heap = 0; heap < needed - kSlack; heap += needed / 50) {
    const SmallHeap small(heap);
    CHECK(physmark_guard_create(&options, &guard) == PHYSMARK_ERROR_MEMORY && guard == nullptr);
    CHECK(last_error_has("not enough memory"));
    void* volatile whole = std::malloc(heap);  // so nothing has leaked
    CHECK(heap == 0 || whole != nullptr);
    std::free(whole);
  }
  const SmallHeap enough(needed + kTemporaries);
  CHECK(physmark_guard_create(&options, &guard) == PHYSMARK_OK);
  physmark_guard_destroy(guard);
}

/// Products of such sizes could overflow 32 bits.
void the_largest_sizes_are_too_much_and_nothing_worse() {
  const auto too_much = [](const auto& options) {
    return fails_with([&] { static_cast<void>(memory_needed(options)); }, "bad_alloc");
  };
  for (const std::size_t inputs : {std::size_t{1}, std::size_t{100}, kMaxInputs}) {
    for (const std::size_t outputs : {std::size_t{100}, kMaxOutputs}) {
      CHECK(too_much(GuardOptions{.n_outputs = outputs, .n_inputs = inputs, .amplitude = {1.0}}));
      CHECK(too_much(GuardOptions{.n_outputs = inputs, .n_inputs = outputs, .amplitude = {1.0}}));
    }
  }
  CHECK(too_much(LearnerOptions{.n_outputs = 32, .n_inputs = 32, .budget = 1.0, .lags = kMaxLags}));
}

void c_gets_the_figure_of_a_learner_too() {
  physmark_learner_options options;
  physmark_learner_options_init(&options, sizeof options);
  options.n_outputs = options.n_inputs = options.order = 2;
  options.budget = 1.0;
  options.method = PHYSMARK_LEARNER_PAPER;
  std::size_t needed = 0;
  CHECK(physmark_learner_memory_needed(&options, &needed) == PHYSMARK_OK);
  CHECK(std::abs(static_cast<int>(needed - memory_needed(learner_options()))) < 256);
  CHECK(physmark_learner_memory_needed(nullptr, &needed) == PHYSMARK_ERROR_ARGUMENT);
}

void messages_have_their_numbers() {
  physmark_guard_options options = c_guard_options();
  options.seed = &kSeed;
  options.false_alarm_period = 2.5;
  physmark_guard* guard = nullptr;
  CHECK(physmark_guard_create(&options, &guard) == PHYSMARK_ERROR_ARGUMENT);
  CHECK(last_error_has("false_alarm_period is 2.5, but"));
  options.false_alarm_period = 1e6;
  CHECK(physmark_guard_create(&options, &guard) == PHYSMARK_OK);
  CHECK(physmark_guard_pause(guard, 17) == PHYSMARK_ERROR_ARGUMENT);
  CHECK(last_error_has("input is 17, but must be from 0 to 0."));
  physmark_guard_destroy(guard);
}

void run(const char* name, void (*test)()) {
  try {
    test();
    std::printf("ok      %s\n", name);
  } catch (const std::exception& error) {
    std::printf("FAILED  %s: %s\n", name, error.what());
    ++failures;
  }
}

}  // namespace
}  // namespace physmark::testing

#define RUN(test) run(#test, test)

int main() {
  using namespace physmark::testing;
  RUN(without_entropy_only_a_seeded_object_is_made_or_loaded);
  RUN(a_broken_source_gives_no_key);
  RUN(each_guard_has_its_own_key_and_a_step_asks_for_none);
  RUN(the_memory_that_is_named_is_enough_and_less_is_not);
  RUN(too_little_memory_is_an_error_wherever_it_runs_out);
  RUN(the_largest_sizes_are_too_much_and_nothing_worse);
  RUN(c_gets_the_figure_of_a_learner_too);
  RUN(messages_have_their_numbers);
  std::printf("%d failed\n", failures);
  return failures;
}
