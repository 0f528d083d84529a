// Mutates real checkpoints and mends their checksums, so that the payload's parser meets the
// damage. PHYSMARK_FUZZ_ROUNDS sets the number of random mutants of each checkpoint.
#include <array>
#include <bit>
#include <cstdlib>
#include <fstream>
#include <limits>
#include <span>
#include <string>
#include <vector>

#include "check.hpp"
#include "common/atomic_file.hpp"
#include "common/checkpoint.hpp"
#include "heap.hpp"
#include "loop.hpp"
#include "slow_loop.hpp"

namespace physmark::testing {
namespace {

using Words = std::vector<std::uint64_t>;
using Limits = std::numeric_limits<double>;
using detail::CheckpointKind;

// A load may take this many times the file's size, for work space, and a fixed amount besides.
constexpr std::size_t kMemoryFactor = 16;
constexpr std::size_t kFixedMemory = 4'000'000;  // a Learner of the highest order takes 3.4 MB
// The sizes and settings come first, and each of these words gets every edge value.
constexpr std::size_t kLeadingWords = 8;

constexpr std::array<std::int64_t, 14> kEdgeIntegers{
    0, 1, 2, 3, 12, 13, 128, 512, 513, -1, INT32_MAX, INT64_C(1) << 32U, INT64_MAX, INT64_MIN};
constexpr std::array kEdgeNumbers{-1.0,
                                  1.0,
                                  1e-300,
                                  1e18,
                                  1e150,
                                  Limits::max(),
                                  Limits::lowest(),
                                  Limits::infinity(),
                                  Limits::quiet_NaN()};

int rounds() {
  const char* const setting = std::getenv("PHYSMARK_FUZZ_ROUNDS");
  return setting == nullptr ? 300 : std::stoi(setting);
}

/// Rewrites a checkpoint's format version, and mends its checksum.
void set_version(std::span<std::byte> file, std::uint32_t version) {
  constexpr std::size_t kVersionOffset = 8;
  const auto store = [&](std::size_t offset, std::uint32_t value) {
    for (std::size_t i = 0; i < sizeof value; ++i) {
      file[offset + i] = static_cast<std::byte>(value >> (8 * i));
    }
  };
  store(kVersionOffset, version);
  const std::size_t end = file.size() - detail::kCheckpointChecksumSize;
  store(end, detail::crc32(file.first(end)));
}

template <class Watermarker>
class Fuzzer {
 public:
  explicit Fuzzer(const Watermarker& original) : Fuzzer(saved(original)) {}

  /// The mutants keep the format version of this checkpoint.
  explicit Fuzzer(const std::filesystem::path& checkpoint) {
    const auto file = detail::read_checkpoint_file(checkpoint);
    detail::CheckpointReader reader(file, kKind);
    version_ = reader.version();
    original_.resize((file.size() - detail::kCheckpointHeaderSize) / sizeof(std::uint64_t));
    for (std::size_t i = 0; i < original_.size(); ++i) {
      reader.integer(original_[i], 0, UINT64_MAX);
      // Counts, indices and flags: few among many numbers, and what memory safety rests on.
      if (original_[i] != 0 && original_[i] <= UINT32_MAX) integers_.push_back(i);
    }
  }

  void run() {
    CHECK(loads(original_));
    for (std::size_t place = 0; place < kLeadingWords; ++place) {
      for (const std::int64_t edge : kEdgeIntegers) {
        Words mutant = original_;
        mutant[place] = static_cast<std::uint64_t>(edge);
        loads(mutant);
      }
    }
    int accepted = 0;
    for (int round = 0; round < rounds(); ++round) {
      Words mutant = original_;
      for (std::size_t changes = 1 + below(3); changes > 0; --changes) mutate(mutant);
      if (below(20) == 0) mutant.resize(below(2 * mutant.size()));
      if (loads(mutant)) ++accepted;
    }
    CHECK(accepted > 0 && accepted < rounds());  // both the parser and the step were reached
  }

  /// For a file too large to damage at random: only the count that has `words_after` it.
  void try_edge_integers(std::size_t words_after) {
    CHECK(loads(original_));
    for (const std::int64_t edge : kEdgeIntegers) {
      Words mutant = original_;
      mutant[mutant.size() - words_after - 1] = static_cast<std::uint64_t>(edge);
      CHECK(mutant == original_ || !loads(mutant));
    }
  }

  /// True sizes over less and less of the data that they call for.
  void cut_short() {
    for (Words cut = original_; !cut.empty();) {
      cut.resize(cut.size() * 2 / 3);
      CHECK(!loads(cut));
    }
  }

 private:
  static constexpr CheckpointKind kKind =
      std::is_same_v<Watermarker, Guard> ? CheckpointKind::guard : CheckpointKind::learner;

  static std::filesystem::path saved(const Watermarker& original) {
    auto path = scratch_file("original");
    original.save(path);
    return path;
  }

  std::size_t below(std::size_t limit) { return random_.bits() % limit; }

  void mutate(Words& words) {
    const std::size_t near_integer = integers_[below(integers_.size())] + below(5) - 2;
    std::uint64_t& word = words[(below(2) == 0 ? near_integer : random_.bits()) % words.size()];
    switch (below(5)) {
      case 0:
        word = static_cast<std::uint64_t>(kEdgeIntegers[below(kEdgeIntegers.size())]);
        break;
      case 1:
        word = std::bit_cast<std::uint64_t>(kEdgeNumbers[below(kEdgeNumbers.size())]);
        break;
      case 2:
        word += below(9) - 4;
        break;
      case 3:
        word ^= std::uint64_t{1} << below(64);
        break;
      default:
        word = words[below(words.size())];
    }
  }

  /// The file is either refused, or gives an object that can be stepped.
  bool loads(const Words& payload) {
    detail::CheckpointWriter writer(kKind);
    for (const std::uint64_t word : payload) writer.integer(word, 0, UINT64_MAX);
    auto file = writer.finish();
    set_version(file, version_);
    std::filesystem::remove(path_);  // some file systems flush a file that is overwritten
    std::ofstream(path_, std::ios::binary)
        .write(reinterpret_cast<const char*>(file.data()), std::ssize(file));

    std::optional<Watermarker> loaded;
    const HeapUse use =
        heap_use_of([&] { refuses([&] { loaded.emplace(Watermarker::load(path_)); }, ""); });
    CHECK(use.bytes <= kMemoryFactor * file.size() + kFixedMemory);
    if (!loaded) return false;

    Loop loop(loaded->n_outputs());
    CHECK(loop.run(*loaded, 60));
    if constexpr (kKind == CheckpointKind::guard) {
      CHECK(loop.run(*loaded, 30, 0.0));
      loaded->acknowledge();
      CHECK(loop.run(*loaded, 60));
    }
    return true;
  }

  std::filesystem::path path_ = scratch_file("mutant");
  detail::RandomSource random_{1, detail::Stream::attack_noise};
  std::uint32_t version_ = 0;
  Words original_;
  std::vector<std::size_t> integers_;
};

void fuzz_in_each_phase(Guard guard) {
  Loop loop(guard.n_outputs());
  loop.run(guard, 40);
  Fuzzer(guard).run();
  loop.run(guard, 3000);
  CHECK(guard.status() == Status::watching);
  Fuzzer(guard).run();
  loop.run(guard, 200, 0.0);
  CHECK(guard.status() == Status::alarm);
  Fuzzer(guard).run();
}

TEST(a_damaged_guard_with_an_amplitude_is_refused_or_runs) {
  fuzz_in_each_phase(amplitude_guard(2, 1));
}

TEST(a_damaged_guard_with_a_target_delay_is_refused_or_runs) {
  fuzz_in_each_phase(Guard(
      {.n_outputs = 2, .n_inputs = 1, .amplitude = {1.0}, .seed = 1, .target_delay = {80.0}}));
}

TEST(a_damaged_guard_with_a_budget_is_refused_or_runs) { fuzz_in_each_phase(budget_guard(3, 2)); }

TEST(a_damaged_guard_with_set_points_and_operating_points_is_refused_or_runs) {
  Guard guard({.n_outputs = 2,
               .n_inputs = 1,
               .amplitude = {1.0},
               .seed = 1,
               .high_limit = {5.0},
               .n_setpoints = 1});
  Loop loop(2);
  for (const double value : {0.0, 1.0, 5.0}) {
    const std::array given{value};
    guard.step(loop.reading(), {.command = given, .setpoints = given, .operating_point = given});
    loop.run(guard, 1000);
  }
  CHECK(guard.status() == Status::watching);
  Fuzzer(guard).run();
}

TEST(a_damaged_guard_with_a_dead_time_and_a_hold_is_refused_or_runs) {
  for (Guard guard : {held_guard(false), held_guard(true)}) {
    SlowLoop().run(guard, SlowLoop::kLearningSteps + 3);
    CHECK(guard.hold() > 1);
    Fuzzer(guard).run();
  }
}

TEST(a_damaged_guard_in_a_released_format_is_refused_or_runs) {
  const auto fixtures = std::filesystem::path(__FILE__).parent_path() / "../checkpoints";
  for (const char* name :
       {"version-1/amplitude-guard", "version-1/budget-guard", "version-1/alarmed-guard",
        "version-2/budget-guard", "version-2/held-guard"}) {
    Fuzzer<Guard>(fixtures / name).run();
  }
}

TEST(a_damaged_learner_is_refused_or_runs) {
  Learner original = learner(3, 2, 3);
  Fuzzer(original).run();
  Loop(3).run(original, 500);
  Fuzzer(original).run();
  original.freeze();
  Fuzzer(original).run();
}

TEST(a_damaged_learner_with_a_long_horizon_or_a_memory_is_refused_or_runs) {
  for (const auto lags : {std::optional<std::size_t>(), std::optional<std::size_t>(8)}) {
    Learner original({.n_outputs = 3,
                      .n_inputs = 2,
                      .order = 3,
                      .budget = 1.0,
                      .refit_every = 20,
                      .seed = 1,
                      .lags = lags,
                      .memory = 300,
                      .center = true,
                      .method = LearnerMethod::paper});
    Loop(3).run(original, 510);
    Fuzzer(original).run();
  }
}

TEST(a_damaged_automatic_learner_is_refused_or_runs) {
  Learner original({.n_outputs = 2, .n_inputs = 1, .budget = 1.0, .seed = 1, .lags = 8});
  Loop(2).run(original, 10'000);
  Fuzzer(original).run();
}

TEST(a_damaged_backlog_is_refused_or_runs) {
  constexpr std::size_t kWaiting = 40;
  Learner original = large_learner();
  Loop(original.n_outputs()).run(original, 50 + kWaiting);
  Fuzzer(original).try_edge_integers(kWaiting * 2 * (original.n_outputs() + original.n_inputs()));
}

TEST(large_sizes_in_a_small_file_take_little_memory) {
  Fuzzer(amplitude_guard(30, 20)).cut_short();
  Fuzzer(budget_guard(1, 60)).cut_short();
  Fuzzer(budget_guard(60, 1)).cut_short();
  Fuzzer(learner(1, 1, kMaxOrder)).cut_short();
  Fuzzer(learner(200, 1, kMaxOrder)).cut_short();
  Fuzzer(learner(1, 200, kMaxOrder)).cut_short();
  Fuzzer(learner(40, 40, 20)).cut_short();
  Fuzzer(learner(200, 200, 1)).cut_short();
}

}  // namespace
}  // namespace physmark::testing
