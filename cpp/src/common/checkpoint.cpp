#include "common/checkpoint.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <string>
#include <string_view>

#include "common/text.hpp"

namespace physmark::detail {
namespace {

constexpr std::string_view kMagic = "PHYSMARK";
constexpr std::size_t kWordSize = 8;
constexpr std::size_t kEnvelopeSize = kCheckpointHeaderSize + kCheckpointChecksumSize;

// The header's fields after the magic, by offset. The payload's size takes 8 bytes, the others 4.
constexpr std::size_t kVersionOffset = 8;
constexpr std::size_t kKindOffset = 12;
constexpr std::size_t kPayloadSizeOffset = 16;

constexpr auto kCrcTable = [] {
  constexpr std::uint32_t kReflectedPolynomial = 0xEDB88320;
  std::array<std::uint32_t, 256> table{};
  for (std::uint32_t byte = 0; byte < table.size(); ++byte) {
    std::uint32_t remainder = byte;
    for (int bit = 0; bit < 8; ++bit) {
      remainder = (remainder >> 1U) ^ ((remainder & 1U) * kReflectedPolynomial);
    }
    table[byte] = remainder;
  }
  return table;
}();

std::uint64_t load_little_endian(std::span<const std::byte> bytes) {
  std::uint64_t value = 0;
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    value |= std::to_integer<std::uint64_t>(bytes[i]) << (8 * i);
  }
  return value;
}

void store_little_endian(std::uint64_t value, std::span<std::byte> bytes) {
  for (std::size_t i = 0; i < bytes.size(); ++i)
    bytes[i] = static_cast<std::byte>(value >> (8 * i));
}

std::span<const std::byte> magic_bytes() {
  return std::as_bytes(std::span(kMagic.data(), kMagic.size()));
}

/// True also for a file that ends within the magic.
bool starts_like_checkpoint(std::span<const std::byte> bytes) {
  const std::size_t count = std::min(bytes.size(), kMagic.size());
  return std::equal(bytes.data(), bytes.data() + count, magic_bytes().begin());
}

/// Takes the payload's size from the file's real length. If the checksum then matches, the file is
/// whole, whatever its size field says: that tells an altered size field from a cut.
bool checksum_matches(std::span<const std::byte> bytes) {
  const auto payload = bytes.subspan(kCheckpointHeaderSize, bytes.size() - kEnvelopeSize);
  std::array<std::byte, kWordSize> size_field{};
  store_little_endian(payload.size(), size_field);
  const auto checksum = crc32(payload, crc32(size_field, crc32(bytes.first(kPayloadSizeOffset))));
  return checksum == load_little_endian(bytes.last(kCheckpointChecksumSize));
}

const char* name_of(std::uint64_t kind) {
  if (kind == static_cast<std::uint64_t>(CheckpointKind::guard)) return "a Guard";
  if (kind == static_cast<std::uint64_t>(CheckpointKind::learner)) return "a Learner";
  if (kind == static_cast<std::uint64_t>(CheckpointKind::detector)) return "a Detector";
  return "an unknown kind of object";
}

[[noreturn]] void refuse_altered(const char* flaw) {
  refuse_argument({"The checkpoint is altered or corrupt: ", flaw, "."});
}

void check_whole(std::span<const std::byte> bytes) {
  if (!starts_like_checkpoint(bytes)) {
    refuse_argument(
        {"The data is foreign, not a physmark checkpoint: it does not begin with \"PHYSMARK\"."});
  }
  constexpr const char* kCut = "The checkpoint is cut short (truncated): it has ";
  if (bytes.size() < kEnvelopeSize) {
    refuse_argument({kCut, bytes.size(), " bytes, too few for a header."});
  }

  const std::uint64_t declared_size = declared_checkpoint_size(bytes);
  if (checksum_matches(bytes)) {
    if (declared_size != bytes.size()) refuse_altered("its size field is wrong");
    return;
  }
  if (declared_size > bytes.size()) {
    refuse_argument({kCut, bytes.size(), " bytes of ", declared_size, "."});
  }
  if (declared_size < bytes.size()) refuse_altered("it is longer than its header says");
  if (load_little_endian(bytes.subspan(kVersionOffset, 4)) > kFormatVersion) {
    refuse_altered("its checksum does not match, and it claims a newer format version");
  }
  refuse_altered("its checksum does not match");
}

void check_readable(std::span<const std::byte> bytes, CheckpointKind kind) {
  const std::uint64_t version = load_little_endian(bytes.subspan(kVersionOffset, 4));
  if (version == 0) refuse_altered("its format version is 0");
  if (version > kFormatVersion) {
    refuse_argument({"The checkpoint is from a newer physmark: its format version is ", version,
                     ", and this one reads up to ", kFormatVersion,
                     ". Upgrade physmark to load it."});
  }
  const std::uint64_t found = load_little_endian(bytes.subspan(kKindOffset, 4));
  const auto wanted = static_cast<std::uint64_t>(kind);
  if (found != wanted) {
    refuse_argument({"The checkpoint is foreign to this class: it holds ", name_of(found), ", not ",
                     name_of(wanted), "."});
  }
}

}  // namespace

std::uint32_t crc32(std::span<const std::byte> bytes, std::uint32_t so_far) noexcept {
  std::uint32_t remainder = ~so_far;
  for (const std::byte byte : bytes) {
    remainder =
        (remainder >> 8U) ^ kCrcTable[(remainder ^ std::to_integer<std::uint32_t>(byte)) & 0xFFU];
  }
  return ~remainder;
}

std::uint64_t declared_checkpoint_size(std::span<const std::byte> header) noexcept {
  if (header.size() < kCheckpointHeaderSize || !starts_like_checkpoint(header)) return 0;
  const std::uint64_t payload = load_little_endian(header.subspan(kPayloadSizeOffset, kWordSize));
  return std::min(payload, std::numeric_limits<std::uint64_t>::max() - kEnvelopeSize) +
         kEnvelopeSize;
}

std::span<const std::byte> leading_checkpoint(std::span<const std::byte> buffer) noexcept {
  const std::uint64_t size = declared_checkpoint_size(buffer);
  return size > 0 && size <= buffer.size() ? buffer.first(static_cast<std::size_t>(size)) : buffer;
}

void require_room(std::span<const std::byte> buffer, std::size_t size) {
  if (size <= buffer.size()) return;
  refuse_argument(
      {"The buffer has ", buffer.size(), " bytes, but the checkpoint needs ", size, "."});
}

CheckpointWriter::CheckpointWriter(CheckpointKind kind)
    : kind_(kind), grows_(true), own_(kEnvelopeSize), buffer_(own_) {}

CheckpointWriter::CheckpointWriter(CheckpointKind kind, std::span<std::byte> buffer)
    : kind_(kind), grows_(false), buffer_(buffer) {}

void CheckpointWriter::word(std::uint64_t value) {
  written_ += kWordSize;
  if (grows_) {
    own_.resize(size());
    buffer_ = own_;
  }
  if (size() <= buffer_.size()) store_little_endian(value, buffer_.first(written_).last(kWordSize));
}

void CheckpointWriter::number(double value) {
  require(std::isfinite(value), "a number is not finite");
  word(std::bit_cast<std::uint64_t>(value));
}

void CheckpointWriter::numbers(const double* values, std::size_t count) {
  for (const double value : std::span(values, count)) number(value);
}

void CheckpointWriter::require(bool condition, const char* what) {
  if (!condition) throw std::runtime_error(text_of({"The state cannot be saved: ", what, "."}));
}

void CheckpointWriter::seal() {
  std::copy_n(magic_bytes().begin(), kMagic.size(), buffer_.begin());
  store_little_endian(kFormatVersion, buffer_.subspan(kVersionOffset, 4));
  store_little_endian(static_cast<std::uint64_t>(kind_), buffer_.subspan(kKindOffset, 4));
  store_little_endian(size() - kEnvelopeSize, buffer_.subspan(kPayloadSizeOffset, kWordSize));
  store_little_endian(crc32(buffer_.first(written_)),
                      buffer_.subspan(written_, kCheckpointChecksumSize));
}

std::vector<std::byte> CheckpointWriter::finish() {
  seal();
  return std::move(own_);
}

CheckpointReader::CheckpointReader(std::span<const std::byte> bytes, CheckpointKind kind) {
  check_whole(bytes);
  check_readable(bytes, kind);
  unread_ = bytes.subspan(kCheckpointHeaderSize, bytes.size() - kEnvelopeSize);
  version_ = static_cast<std::uint32_t>(load_little_endian(bytes.subspan(kVersionOffset, 4)));
}

std::uint64_t CheckpointReader::word() {
  expect_numbers(1);
  const std::uint64_t value = load_little_endian(unread_.first(kWordSize));
  unread_ = unread_.subspan(kWordSize);
  return value;
}

void CheckpointReader::number(double& value) {
  value = std::bit_cast<double>(word());
  require(std::isfinite(value), "a number is not finite");
}

void CheckpointReader::numbers(double* values, std::size_t count) {
  for (double& value : std::span(values, count)) number(value);
}

void CheckpointReader::expect_numbers(std::size_t count) const {
  require(count <= unread_.size() / kWordSize, "it holds less than its sizes call for");
}

void CheckpointReader::require(bool condition, const char* what) {
  if (!condition) refuse_altered(what);
}

void CheckpointReader::finish() const {
  require(unread_.empty(), "it holds more than its sizes call for");
}

}  // namespace physmark::detail
