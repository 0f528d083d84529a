#include "system/files.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#ifdef __linux__
#include <linux/limits.h>
#include <sys/xattr.h>
#endif

#include <cerrno>
#include <optional>
#include <string>
#include <system_error>
#include <vector>

namespace physmark::detail {
namespace {

namespace fs = std::filesystem;

constexpr mode_t kNewFileMode = 0600;  // a checkpoint holds the latest watermarks, and any seed
constexpr mode_t kPermissionBits = 07777;
constexpr int kMostLinks = 40;  // as many as Linux follows

using FileStatus = struct stat;

[[noreturn]] void throw_error(int number) {
  throw std::system_error(number, std::generic_category());
}
[[noreturn]] void throw_errno() { throw_error(errno); }

/// EPERM, with a message that says why a directory which can be written is not enough.
class LockoutCategory final : public std::error_category {
 public:
  [[nodiscard]] const char* name() const noexcept override { return "physmark"; }
  [[nodiscard]] std::string message(int /*number*/) const override {
    return "The file belongs to another account, which could not read its replacement. Save as "
           "that account, or to another path";
  }
  [[nodiscard]] std::error_condition default_error_condition(int number) const noexcept override {
    return {number, std::generic_category()};
  }
};

/// False, with errno set, if the data may not have reached the disk.
bool flush_to_disk(int descriptor) {
#ifdef F_FULLFSYNC
  // On macOS, fsync leaves the data in the drive's cache. Not every file system can do better.
  if (fcntl(descriptor, F_FULLFSYNC) != -1) return true;
  if (errno == EIO || errno == ENOSPC) return false;
#endif
  return fsync(descriptor) == 0;
}

/// A new file, open for writing.
class OutputFile {
 public:
  OutputFile(const fs::path& path, mode_t mode)
      : descriptor_(open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode)) {
    if (descriptor_ < 0) throw_errno();
  }
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile() { close(descriptor_); }

  void write_all(std::span<const std::byte> bytes) const {
    while (!bytes.empty()) {
      const ssize_t written = write(descriptor_, bytes.data(), bytes.size());
      if (written < 0 && errno != EINTR) throw_errno();
      if (written > 0) bytes = bytes.subspan(static_cast<std::size_t>(written));
    }
  }

  void flush() const {
    if (!flush_to_disk(descriptor_)) throw_errno();
  }

  [[nodiscard]] int descriptor() const { return descriptor_; }

 private:
  int descriptor_;
};

/// The regular file that `path` leads to, or nothing if there is no file yet.
std::optional<FileStatus> existing_file(const fs::path& path) {
  FileStatus status{};
  if (stat(path.c_str(), &status) != 0) {
    if (errno == ENOENT) return std::nullopt;
    throw_errno();
  }
  // The rename would put a file in the place of a device or a pipe.
  if (!S_ISREG(status.st_mode)) throw_error(S_ISDIR(status.st_mode) ? EISDIR : EINVAL);
  return status;
}

/// The file that writing to `path` would reach, which need not exist yet. Its directory must: as
/// for the system, "missing/.." leads nowhere.
fs::path follow_links(const fs::path& path) {
  fs::path target = fs::absolute(path);
  for (int links = 0; links <= kMostLinks; ++links) {
    target = fs::canonical(target.parent_path()) / target.filename();
    if (!fs::is_symlink(target)) return target;
    target = target.parent_path() / fs::read_symlink(target);
  }
  throw_error(ELOOP);
}

/// Gives `file` the access control list of `source`, in place of any that its directory gave it.
void copy_access_list([[maybe_unused]] const fs::path& source,
                      [[maybe_unused]] const OutputFile& file) {
#ifdef __linux__
  constexpr const char* kName = "system.posix_acl_access";
  std::vector<char> list(XATTR_SIZE_MAX);
  const ssize_t size = getxattr(source.c_str(), kName, list.data(), list.size());
  if (size <= 0 ||
      fsetxattr(file.descriptor(), kName, list.data(), static_cast<std::size_t>(size), 0) != 0) {
    fremovexattr(file.descriptor(), kName);
  }
#endif
}

/// Gives `file` the owner, group and permissions of `source`, as far as this account and the file
/// system allow. Throws if what is left would shut the owner out.
void copy_access(const fs::path& source, const FileStatus& old, const OutputFile& file) {
  const int descriptor = file.descriptor();
  FileStatus created{};
  if (fstat(descriptor, &created) != 0) throw_errno();
  const bool group_kept =
      created.st_gid == old.st_gid || fchown(descriptor, static_cast<uid_t>(-1), old.st_gid) == 0;
  const bool owner_kept =
      created.st_uid == old.st_uid || fchown(descriptor, old.st_uid, static_cast<gid_t>(-1)) == 0;

  mode_t mode = old.st_mode & kPermissionBits;
  if (group_kept) {
    copy_access_list(source, file);
  } else {  // the new group's members get no more than everybody had
    mode &= static_cast<mode_t>(~S_IRWXG | ((mode & S_IRWXO) << 3U));
  }
  // The owner is taken to be in the file's group. Root can read anything.
  if (!owner_kept && old.st_uid != 0 && (mode & (S_IRGRP | S_IROTH)) == 0) {
    static const LockoutCategory lockout;
    throw std::system_error(EPERM, lockout);
  }
  fchmod(descriptor, mode);  // some file systems have no permissions
}

/// Makes a rename outlast a power cut. Not every directory can be opened and flushed, and by now
/// the new file is in place, so a failure here is no failure of the save.
void flush_directory(const fs::path& directory) {
  const int descriptor = open(directory.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return;
  flush_to_disk(descriptor);
  close(descriptor);
}

}  // namespace

InputFile::InputFile(const fs::path& path) : handle_(open(path.c_str(), O_RDONLY | O_CLOEXEC)) {
  if (handle_ < 0) throw_errno();
}

InputFile::~InputFile() { close(static_cast<int>(handle_)); }

std::size_t InputFile::read_some(std::span<std::byte> bytes) const {
  while (true) {
    const ssize_t received = read(static_cast<int>(handle_), bytes.data(), bytes.size());
    if (received >= 0) return static_cast<std::size_t>(received);
    if (errno != EINTR) throw_errno();
  }
}

void replace_file(const fs::path& path, const fs::path& temporary_name,
                  std::span<const std::byte> bytes) {
  const std::optional<FileStatus> old = existing_file(path);
  const fs::path target = follow_links(path);
  const fs::path temporary = target.parent_path() / temporary_name;
  // Whoever opens a file keeps it open whatever its mode becomes, so it starts closed to others.
  const mode_t mode = old ? old->st_mode & S_IRWXU : kNewFileMode;
  const OutputFile file(temporary, mode);
  try {
    if (old) copy_access(target, *old, file);
    file.write_all(bytes);
    file.flush();
    fs::rename(temporary, target);
  } catch (...) {
    unlink(temporary.c_str());
    throw;
  }
  flush_directory(target.parent_path());
}

}  // namespace physmark::detail
