#include "common/atomic_file.hpp"

#include <optional>
#include <stdexcept>
#include <string>
#include <system_error>

#include "common/checkpoint.hpp"
#include "common/random_source.hpp"
#include "system/files.hpp"

namespace physmark::detail {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t kReadChunkSize = 1U << 16U;

/// The system would stop at the null, and so use another file than the one named.
void refuse_null_character(const fs::path& path) {
  if (path.native().find(fs::path::value_type{}) != fs::path::string_type::npos) {
    throw std::invalid_argument("path has a null character in it, which no file name can have.");
  }
}

/// Appends up to `count` bytes to `bytes`. False if the file ended first.
bool append_from(const InputFile& file, std::vector<std::byte>& bytes, std::size_t count) {
  const std::size_t end = bytes.size() + count;
  std::size_t filled = bytes.size();
  bytes.resize(end);
  while (filled < end) {
    const std::size_t received = file.read_some(std::span(bytes).subspan(filled));
    if (received == 0) break;
    filled += received;
  }
  bytes.resize(filled);
  return filled == end;
}

}  // namespace

void write_file_atomically(const fs::path& path, std::span<const std::byte> bytes) {
  refuse_null_character(path);
  try {
    const auto unique = std::to_string(RandomSource(std::nullopt, Stream::watermark).bits());
    replace_file(path, ".physmark-" + unique + ".tmp", bytes);
  } catch (const std::system_error& error) {
    throw fs::filesystem_error("Cannot save the checkpoint", path, error.code());
  }
}

std::vector<std::byte> read_checkpoint_file(const fs::path& path) {
  refuse_null_character(path);
  try {
    const InputFile file(path);
    std::vector<std::byte> bytes;
    bool more = append_from(file, bytes, kCheckpointHeaderSize);
    // In chunks, since the size is only a claim; and beyond it, so that a longer file is noticed.
    const std::uint64_t declared_size = declared_checkpoint_size(bytes);
    while (more && bytes.size() <= declared_size) more = append_from(file, bytes, kReadChunkSize);
    return bytes;
  } catch (const std::system_error& error) {
    throw fs::filesystem_error("Cannot read the checkpoint", path, error.code());
  }
}

}  // namespace physmark::detail
