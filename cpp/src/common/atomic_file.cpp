#include "common/atomic_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <optional>
#include <stdexcept>
#include <string>
#include <system_error>

#include "common/checkpoint.hpp"
#include "common/random_source.hpp"

namespace physmark::detail {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t kReadChunkSize = 1U << 16U;
constexpr mode_t kNewFileMode = 0666;  // less the umask

[[noreturn]] void throw_errno() { throw std::system_error(errno, std::generic_category()); }

/// An open file descriptor. Throws std::system_error.
class File {
 public:
  File(const fs::path& path, int flags)
      : descriptor_(open(path.c_str(), flags | O_CLOEXEC, kNewFileMode)) {
    if (descriptor_ < 0) throw_errno();
  }
  File(const File&) = delete;
  File& operator=(const File&) = delete;
  ~File() { close(descriptor_); }

  /// Appends up to `count` bytes to `bytes`. False if the file ended first.
  bool read_into(std::vector<std::byte>& bytes, std::size_t count) const {
    const std::size_t end = bytes.size() + count;
    std::size_t filled = bytes.size();
    bytes.resize(end);
    while (filled < end) {
      const ssize_t received = read(descriptor_, &bytes[filled], end - filled);
      if (received == 0) break;
      if (received < 0 && errno != EINTR) throw_errno();
      if (received > 0) filled += static_cast<std::size_t>(received);
    }
    bytes.resize(filled);
    return filled == end;
  }

  void write_all(std::span<const std::byte> bytes) const {
    while (!bytes.empty()) {
      const ssize_t written = write(descriptor_, bytes.data(), bytes.size());
      if (written < 0 && errno != EINTR) throw_errno();
      if (written > 0) bytes = bytes.subspan(static_cast<std::size_t>(written));
    }
  }

  void flush() const {
    if (fsync(descriptor_) != 0) throw_errno();
  }

 private:
  int descriptor_;
};

/// The system would stop at the null, and so use another file than the one named.
void refuse_null_character(const fs::path& path) {
  if (path.native().find('\0') != std::string::npos) {
    throw std::invalid_argument("path has a null character in it, which no file name can have.");
  }
}

/// The file that writing to `path` would reach, which need not exist yet.
fs::path follow_links(const fs::path& path) {
  fs::path target = fs::weakly_canonical(fs::absolute(path));
  while (fs::is_symlink(target)) {
    target = fs::weakly_canonical(target.parent_path() / fs::read_symlink(target));
  }
  return target;
}

/// Makes a rename outlast a power cut. Not every directory can be opened and flushed, and by now
/// the new file is in place, so a failure here is no failure of the save.
void flush_directory(const fs::path& directory) {
  const int descriptor = open(directory.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return;
  fsync(descriptor);
  close(descriptor);
}

void replace(const fs::path& target, std::span<const std::byte> bytes) {
  const fs::file_status old = fs::status(target);
  if (fs::exists(old) && !fs::is_regular_file(old)) {
    // The rename would put a file in the place of a device or a pipe.
    throw std::system_error(fs::is_directory(old) ? EISDIR : EINVAL, std::generic_category());
  }
  const auto unique = std::to_string(RandomSource(std::nullopt, Stream::watermark).bits());
  const fs::path temporary = target.parent_path() / (".physmark-" + unique + ".tmp");
  const File file(temporary, O_WRONLY | O_CREAT | O_EXCL);
  try {
    std::error_code ignored;  // some file systems have no permissions
    if (fs::exists(old)) fs::permissions(temporary, old.permissions(), ignored);
    file.write_all(bytes);
    file.flush();
    fs::rename(temporary, target);
  } catch (...) {
    unlink(temporary.c_str());
    throw;
  }
  flush_directory(target.parent_path());
}

}  // namespace

void write_file_atomically(const fs::path& path, std::span<const std::byte> bytes) {
  refuse_null_character(path);
  try {
    replace(follow_links(path), bytes);
  } catch (const std::system_error& error) {
    throw fs::filesystem_error("Cannot save the checkpoint", path, error.code());
  }
}

std::vector<std::byte> read_checkpoint_file(const fs::path& path) {
  refuse_null_character(path);
  try {
    const File file(path, O_RDONLY);
    std::vector<std::byte> bytes;
    bool more = file.read_into(bytes, kCheckpointHeaderSize);
    // In chunks, since the size is only a claim; and beyond it, so that a longer file is noticed.
    const std::uint64_t declared_size = declared_checkpoint_size(bytes);
    while (more && bytes.size() <= declared_size) more = file.read_into(bytes, kReadChunkSize);
    return bytes;
  } catch (const std::system_error& error) {
    throw fs::filesystem_error("Cannot read the checkpoint", path, error.code());
  }
}

}  // namespace physmark::detail
