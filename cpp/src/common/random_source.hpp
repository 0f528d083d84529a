#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "common/chacha.hpp"

namespace physmark::detail {

class CheckpointReader;
class CheckpointWriter;

/// One seed gives independent numbers for each of these uses.
enum class Stream : std::uint8_t { watermark, plant_noise, attack_noise };

/// Random bits from the ChaCha20 key stream, made a batch at a time.
///
/// Without a seed the key comes from the system, and a copy, a loaded checkpoint and the
/// child of a fork each take a new one: a repeated watermark would let an old recording pass.
/// With a seed all three continue the stream, which suits a simulation and nothing else.
class SignSource {
 public:
  /// Throws std::system_error if the system cannot give a key.
  SignSource(std::optional<std::uint64_t> seed, Stream stream);
  // A move is a copy too, since it would leave two objects with one key.
  SignSource(const SignSource& other);
  SignSource& operator=(const SignSource& other);
  ~SignSource() = default;

  [[nodiscard]] bool seeded() const noexcept { return seed_.has_value(); }

  std::uint64_t bits() noexcept;
  /// Independent fair choices between +1 and −1.
  void fill_signs(std::span<double> values) noexcept;

  /// The seed and the position in its stream. Of an unseeded source, nothing but that it is one.
  void serialize(CheckpointWriter& archive) const;
  void serialize(CheckpointReader& archive);

 private:
  friend class RandomSource;

  void start(std::uint64_t position);
  void follow_fork() noexcept;
  void refill() noexcept;
  [[nodiscard]] std::uint64_t position() const noexcept;
  std::uint64_t next_word() noexcept;

  std::optional<std::uint64_t> seed_;
  Stream stream_;
  ChaChaKey key_{};
  std::uint64_t next_block_ = 0;
  std::size_t forks_seen_ = 0;
  std::size_t words_used_ = 0;
  ChaChaBatch words_{};
};

/// Normal numbers too. Their table takes 4 KiB, which a firmware with only a guard does without.
class RandomSource : public SignSource {
 public:
  RandomSource(std::optional<std::uint64_t> seed, Stream stream);
  RandomSource(const RandomSource& other) = default;
  RandomSource& operator=(const RandomSource& other) = default;
  ~RandomSource() = default;

  /// Independent standard normal numbers.
  void fill_normal(std::span<double> values) noexcept;
  /// What `fill_normal` would give next, without drawing it.
  void peek_normal(std::span<double> values) noexcept;

 private:
  double next_uniform() noexcept;
  double next_normal() noexcept;
  double next_normal_tail() noexcept;
};

}  // namespace physmark::detail
