#include "common/random_source.hpp"

#include <atomic>
#include <bit>
#include <cmath>
#include <limits>
#include <system_error>

#include "common/checkpoint.hpp"
#include "system/entropy.hpp"

namespace physmark::detail {
namespace {

constexpr std::uint64_t kWordsPerBlock = 8;
constexpr std::uint64_t kLargestWord = std::numeric_limits<std::uint64_t>::max();
constexpr std::uint64_t kSignBit = std::uint64_t{1} << 63U;

// How many forks lie between the first process and this one.
std::atomic<std::size_t> fork_count{0};

void watch_for_forks() {
  static const std::error_code error = call_after_fork([] { ++fork_count; });
  if (error) throw std::system_error(error, "Cannot watch for forks");
}

std::error_code draw_key(ChaChaKey& key) noexcept {
  return fill_with_entropy(std::as_writable_bytes(std::span(key)));
}

double bell(double x) { return std::exp(-0.5 * x * x); }

/// The ziggurat of Marsaglia and Tsang (2000): layers of equal area that cover exp(−x²/2). Layer i
/// is `edge[i]` wide, and lies wholly under the curve up to `edge[i + 1]`. Layer 0 holds the tail.
struct Ziggurat {
  static constexpr std::size_t kLayers = 256;
  // The two values with which the top layer ends exactly at the top of the curve.
  static constexpr double kTailStart = 3.6541528853610088;
  static constexpr double kLayerArea = 4.928673233974655e-3;

  Ziggurat() noexcept {
    edge[0] = kLayerArea / bell(kTailStart);
    edge[1] = kTailStart;
    for (std::size_t i = 2; i < kLayers; ++i) {
      edge[i] = std::sqrt(-2 * std::log(kLayerArea / edge[i - 1] + bell(edge[i - 1])));
    }
    for (std::size_t i = 0; i <= kLayers; ++i) height[i] = bell(edge[i]);
  }

  std::array<double, kLayers + 1> edge{};
  std::array<double, kLayers + 1> height{};
};

const Ziggurat& ziggurat() noexcept {
  static const Ziggurat layers;
  return layers;
}

/// The word's upper 53 bits as a number in [0, 1).
double to_uniform(std::uint64_t word) {
  return static_cast<double>(static_cast<std::int64_t>(word >> 11U)) * 0x1p-53;
}

/// Negates `value` if the top bit of `word` is set, with no branch to mispredict.
double with_sign(double value, std::uint64_t word) {
  return std::bit_cast<double>(std::bit_cast<std::uint64_t>(value) ^ (word & kSignBit));
}

}  // namespace

SignSource::SignSource(std::optional<std::uint64_t> seed, Stream stream)
    : seed_(seed), stream_(stream) {
  start(0);
}

SignSource::SignSource(const SignSource& other) : seed_(other.seed_), stream_(other.stream_) {
  start(other.position());
}

SignSource& SignSource::operator=(const SignSource& other) {
  if (this != &other) {
    seed_ = other.seed_;
    stream_ = other.stream_;
    start(other.position());
  }
  return *this;
}

void SignSource::start(std::uint64_t position) {
  if (seed_) {
    key_ = {static_cast<std::uint32_t>(*seed_), static_cast<std::uint32_t>(*seed_ >> 32U)};
  } else {
    watch_for_forks();
    if (const std::error_code error = draw_key(key_)) {
      throw std::system_error(error, "The system gave no key for the watermark");
    }
  }
  forks_seen_ = fork_count;
  next_block_ = position / kWordsPerBlock;
  refill();
  words_used_ = static_cast<std::size_t>(position % kWordsPerBlock);
}

void SignSource::follow_fork() noexcept {
  const std::size_t forks = fork_count.load(std::memory_order_relaxed);
  if (forks == forks_seen_) [[likely]] {
    return;
  }
  forks_seen_ = forks;
  if (seed_) return;
  if (draw_key(key_)) {
    // A step cannot throw. The old key is still secret, and this makes it the child's own.
    const std::uint64_t stamp = fork_stamp();
    key_[0] ^= static_cast<std::uint32_t>(stamp);
    key_[1] ^= static_cast<std::uint32_t>(stamp >> 32U);
  }
  refill();
}

void SignSource::refill() noexcept {
  chacha20(key_, next_block_, static_cast<std::uint64_t>(stream_), words_);
  next_block_ += kChaChaBlocks;
  words_used_ = 0;
}

std::uint64_t SignSource::position() const noexcept {
  return (next_block_ - kChaChaBlocks) * kWordsPerBlock + words_used_;
}

inline std::uint64_t SignSource::next_word() noexcept {
  if (words_used_ == words_.size()) refill();
  return words_[words_used_++];
}

std::uint64_t SignSource::bits() noexcept {
  follow_fork();
  return next_word();
}

void SignSource::fill_signs(std::span<double> values) noexcept {
  follow_fork();
  std::uint64_t word = 0;
  for (std::size_t i = 0; i < values.size(); ++i, word <<= 1U) {
    if (i % std::numeric_limits<std::uint64_t>::digits == 0) word = next_word();
    values[i] = with_sign(1.0, word);
  }
}

void SignSource::serialize(CheckpointWriter& archive) const {
  archive.flag(seeded());
  if (!seed_) return;
  archive.integer(*seed_, 0, kLargestWord);
  archive.integer(position(), 0, kLargestWord);
}

void SignSource::serialize(CheckpointReader& archive) {
  bool has_seed = false;
  std::uint64_t words_drawn = 0;
  archive.flag(has_seed);
  seed_.reset();
  if (has_seed) {
    archive.integer(seed_.emplace(), 0, kLargestWord);
    archive.integer(words_drawn, 0, kLargestWord);
  }
  start(words_drawn);
}

RandomSource::RandomSource(std::optional<std::uint64_t> seed, Stream stream)
    : SignSource(seed, stream) {
  ziggurat();  // built now, so that no step has to
}

inline double RandomSource::next_uniform() noexcept { return to_uniform(next_word()); }

double RandomSource::next_normal_tail() noexcept {
  while (true) {
    const double excess = -std::log1p(-next_uniform()) / Ziggurat::kTailStart;
    if (-2 * std::log1p(-next_uniform()) > excess * excess) return Ziggurat::kTailStart + excess;
  }
}

inline double RandomSource::next_normal() noexcept {
  const Ziggurat& layers = ziggurat();
  while (true) {
    // Bits 0 to 7 pick the layer, bit 8 the sign, and bits 11 to 63 the place in the layer.
    const std::uint64_t word = next_word();
    const std::size_t layer = word % Ziggurat::kLayers;
    const std::uint64_t sign = word << 55U;
    const double x = to_uniform(word) * layers.edge[layer];
    if (x < layers.edge[layer + 1]) [[likely]] {
      return with_sign(x, sign);
    }
    if (layer == 0) return with_sign(next_normal_tail(), sign);
    const double bottom = layers.height[layer];
    if (bottom + next_uniform() * (layers.height[layer + 1] - bottom) < bell(x)) {
      return with_sign(x, sign);
    }
  }
}

void RandomSource::fill_normal(std::span<double> values) noexcept {
  follow_fork();
  for (double& value : values) value = next_normal();
}

void RandomSource::peek_normal(std::span<double> values) noexcept {
  follow_fork();
  const std::uint64_t next_block = next_block_;
  const std::size_t words_used = words_used_;
  const ChaChaBatch words = words_;
  fill_normal(values);
  next_block_ = next_block;
  words_used_ = words_used;
  words_ = words;
}

}  // namespace physmark::detail
