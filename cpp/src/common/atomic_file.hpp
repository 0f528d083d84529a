#pragma once

#include <cstddef>
#include <filesystem>
#include <span>
#include <vector>

// Both functions throw std::filesystem::filesystem_error when the system refuses.
namespace physmark::detail {

/// Writes a temporary file beside `path`, flushes it to the disk and renames it, so that `path` is
/// at every moment the old file or the new one. Follows links, and keeps the old owner, group
/// and permissions where it may. Refuses to leave the owner a file that it cannot read. A new
/// file is open to its owner alone.
void write_file_atomically(const std::filesystem::path& path, std::span<const std::byte> bytes);

/// Reads no more than it takes to judge the file: of a foreign one, only the first bytes.
std::vector<std::byte> read_checkpoint_file(const std::filesystem::path& path);

}  // namespace physmark::detail
