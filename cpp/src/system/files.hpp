#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <span>

// Files, as posix/ and windows/ each provide them. Everything here throws std::system_error.
namespace physmark::detail {

/// A file that is open for reading.
class InputFile {
 public:
  explicit InputFile(const std::filesystem::path& path);
  InputFile(const InputFile&) = delete;
  InputFile& operator=(const InputFile&) = delete;
  ~InputFile();

  /// Fills the start of `bytes` and returns how many it filled, which is 0 only at the file's end.
  [[nodiscard]] std::size_t read_some(std::span<std::byte> bytes) const;

 private:
  std::intptr_t handle_;
};

/// Writes a new file called `temporary_name` beside the file that `path` leads to, flushes it, and
/// renames it over that file. A failure leaves the old file, and no new one.
void replace_file(const std::filesystem::path& path, const std::filesystem::path& temporary_name,
                  std::span<const std::byte> bytes);

}  // namespace physmark::detail
