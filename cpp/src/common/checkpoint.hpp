#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <type_traits>
#include <utility>
#include <vector>

// The container that docs/checkpoint-format.md describes. The writer and the reader have the same
// methods, so a stage lists its state once, in a `serialize` that is a template on the archive.
namespace physmark::detail {

enum class CheckpointKind : std::uint8_t { guard, learner, detector };

inline constexpr std::uint32_t kFormatVersion = 4;
inline constexpr std::size_t kCheckpointHeaderSize = 24;
inline constexpr std::size_t kCheckpointChecksumSize = 4;

/// The CRC-32 of zlib and PNG. Pass an earlier result as `so_far` to continue it.
std::uint32_t crc32(std::span<const std::byte> bytes, std::uint32_t so_far = 0) noexcept;

/// The size of the file that begins with `header`, by its own account; 0 if it is no checkpoint.
std::uint64_t declared_checkpoint_size(std::span<const std::byte> header) noexcept;

/// The checkpoint at the start of `buffer`, without what follows it. All of `buffer` if it holds no
/// whole one, so that the reader can say why.
std::span<const std::byte> leading_checkpoint(std::span<const std::byte> buffer) noexcept;

/// Throws std::invalid_argument unless a checkpoint of this size fits.
void require_room(std::span<const std::byte> buffer, std::size_t size);

/// Whether min ≤ value ≤ max, for any mix of integer and enumeration types.
template <class Value, class Min, class Max>
constexpr bool within(Value value, Min min, Max max) {
  if constexpr (std::is_enum_v<Value>) {
    return within(static_cast<std::int64_t>(value), static_cast<std::int64_t>(min),
                  static_cast<std::int64_t>(max));
  } else {
    return std::cmp_less_equal(min, value) && std::cmp_less_equal(value, max);
  }
}

/// Throws std::runtime_error on a value that the reader would refuse, so that a good file is never
/// replaced by one that cannot be loaded.
class CheckpointWriter {
 public:
  static constexpr bool kReading = false;

  /// Writes to memory of its own, which `finish` hands over.
  explicit CheckpointWriter(CheckpointKind kind);
  /// Writes to `buffer`, and allocates nothing. What does not fit is only counted.
  CheckpointWriter(CheckpointKind kind, std::span<std::byte> buffer);

  static constexpr std::uint32_t version() { return kFormatVersion; }

  void number(double value);
  void numbers(const double* values, std::size_t count);
  void numbers(const std::complex<double>* values, std::size_t count) {
    numbers(reinterpret_cast<const double*>(values), 2 * count);
  }
  /// A contiguous Eigen object or standard container. Its size is not stored.
  template <class Container>
  void numbers(const Container& values) {
    numbers(values.data(), static_cast<std::size_t>(values.size()));
  }
  template <class Integer, class Min, class Max>
  void integer(Integer value, Min min, Max max) {
    require(within(value, min, max), "an integer is out of range");
    word(static_cast<std::uint64_t>(value));
  }
  void flag(bool value) { word(value ? 1 : 0); }

  static void expect_numbers(std::size_t /*count*/) {}
  static void require(bool condition, const char* what);

  /// The size of the whole checkpoint, if nothing more is written.
  [[nodiscard]] std::size_t size() const { return written_ + kCheckpointChecksumSize; }
  /// Adds the header and the checksum. The buffer must have room for `size` bytes.
  void seal();
  /// The whole file, from a writer with memory of its own. The writer is then spent.
  std::vector<std::byte> finish();

 private:
  void word(std::uint64_t value);

  CheckpointKind kind_;
  bool grows_;
  std::vector<std::byte> own_;
  std::span<std::byte> buffer_;  // `own_`, if it grows
  std::size_t written_ = kCheckpointHeaderSize;
};

/// Throws std::invalid_argument, saying whether the file is cut, altered, newer or foreign.
class CheckpointReader {
 public:
  static constexpr bool kReading = true;

  /// `bytes` must outlive the reader.
  CheckpointReader(std::span<const std::byte> bytes, CheckpointKind kind);

  [[nodiscard]] std::uint32_t version() const { return version_; }
  /// Passes over numbers that are no longer needed.
  void skip(std::ptrdiff_t count) {
    for (double unused = 0.0; count > 0; --count) number(unused);
  }

  /// Refuses NaN and infinity, as does `numbers`.
  void number(double& value);
  void numbers(double* values, std::size_t count);
  void numbers(std::complex<double>* values, std::size_t count) {
    numbers(reinterpret_cast<double*>(values), 2 * count);
  }
  /// Fills a contiguous Eigen object or standard container that has its size already.
  template <class Container>
  void numbers(Container& values) {
    numbers(values.data(), static_cast<std::size_t>(values.size()));
  }
  template <class Integer, class Min, class Max>
  void integer(Integer& value, Min min, Max max) {
    using Wide = std::conditional_t<std::is_unsigned_v<Integer>, std::uint64_t, std::int64_t>;
    const auto wide = static_cast<Wide>(word());
    require(within(wide, static_cast<Wide>(min), static_cast<Wide>(max)),
            "an integer is out of range");
    value = static_cast<Integer>(wide);
    require(static_cast<Wide>(value) == wide, "an integer is too large for this processor");
  }
  void flag(bool& value) { integer(value, 0, 1); }

  /// Throws unless `count` numbers remain. Call it before allocating by a size from the file.
  void expect_numbers(std::size_t count) const;
  /// Unless `condition` holds, throws with `what` as the flaw found.
  static void require(bool condition, const char* what);

  [[nodiscard]] bool at_end() const { return unread_.empty(); }
  /// Throws unless everything has been read.
  void finish() const;

 private:
  std::uint64_t word();

  std::span<const std::byte> unread_;
  std::uint32_t version_ = 0;
};

// These serve an engine that has a `kKind`, a `write` and a `from_checkpoint`.

template <class Engine>
std::vector<std::byte> checkpoint_of(const Engine& engine) {
  CheckpointWriter writer(Engine::kKind);
  engine.write(writer);
  return writer.finish();
}

template <class Engine>
std::size_t checkpoint_size_of(const Engine& engine) {
  CheckpointWriter counter(Engine::kKind, {});
  engine.write(counter);
  return counter.size();
}

/// Returns the size. It counts first, so that a failure leaves an older checkpoint in `buffer`
/// whole.
template <class Engine>
std::size_t write_checkpoint(const Engine& engine, std::span<std::byte> buffer) {
  require_room(buffer, checkpoint_size_of(engine));
  CheckpointWriter writer(Engine::kKind, buffer);
  engine.write(writer);
  writer.seal();
  return writer.size();
}

/// Builds the engine in place, since a microcontroller's stack has no room for one.
template <class Engine>
std::unique_ptr<Engine> engine_from(std::span<const std::byte> checkpoint) {
  // NOLINTNEXTLINE(modernize-make-unique): that would move it
  return std::unique_ptr<Engine>(new Engine(Engine::from_checkpoint(checkpoint)));
}

}  // namespace physmark::detail
