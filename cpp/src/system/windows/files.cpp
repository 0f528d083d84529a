#include "system/files.hpp"

#include <windows.h>
// It needs windows.h first.
#include <sddl.h>

#include <algorithm>
#include <array>
#include <memory>
#include <string>
#include <system_error>
#include <vector>

namespace physmark::detail {
namespace {

constexpr DWORD kShareAll = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;
constexpr std::size_t kLongestPath = 32768;
constexpr std::size_t kLargestTransfer = 1U << 24U;
// A file that is open cannot be replaced, and virus scanners open each new one for a moment.
constexpr int kRenameAttempts = 50;
constexpr DWORD kRenamePause = 20;  // ms

[[noreturn]] void throw_error(DWORD number) {
  throw std::system_error(static_cast<int>(number), std::system_category());
}
[[noreturn]] void throw_last_error() { throw_error(GetLastError()); }

struct HandleCloser {
  void operator()(HANDLE handle) const { CloseHandle(handle); }
};
using Handle = std::unique_ptr<void, HandleCloser>;

Handle open_file(const std::wstring& path, DWORD access, DWORD disposition,
                 SECURITY_ATTRIBUTES* security = nullptr) {
  HANDLE handle = CreateFileW(path.c_str(), access, kShareAll, security, disposition,
                              FILE_ATTRIBUTE_NORMAL, nullptr);
  if (handle == INVALID_HANDLE_VALUE) throw_last_error();
  return Handle(handle);
}

DWORD transfer_size(std::size_t size) {
  return static_cast<DWORD>(std::min(size, kLargestTransfer));
}

/// Cuts `buffer` to the `length` that a system call says it has filled.
std::wstring filled_path(const std::wstring& buffer, DWORD length) {
  if (length == 0) throw_last_error();
  if (length >= buffer.size()) throw_error(ERROR_FILENAME_EXCED_RANGE);
  return buffer.substr(0, length);
}

/// The absolute path, in the form that is not limited to 260 characters.
std::wstring extended_path(const std::filesystem::path& path) {
  if (path.empty()) throw_error(ERROR_PATH_NOT_FOUND);
  std::wstring full(kLongestPath, L'\0');
  full = filled_path(full, GetFullPathNameW(path.c_str(), kLongestPath, full.data(), nullptr));
  if (full.starts_with(LR"(\\?\)") || full.starts_with(LR"(\\.\)")) return full;
  return full.starts_with(LR"(\\)") ? LR"(\\?\UNC)" + full.substr(1) : LR"(\\?\)" + full;
}

/// The file that writing to `path` would reach, which need not exist unless `path` is a link.
std::wstring follow_links(const std::wstring& path) {
  const DWORD attributes = GetFileAttributesW(path.c_str());
  if (attributes == INVALID_FILE_ATTRIBUTES || (attributes & FILE_ATTRIBUTE_REPARSE_POINT) == 0) {
    return path;
  }
  const Handle file = open_file(path, 0, OPEN_EXISTING);
  std::wstring target(kLongestPath, L'\0');
  return filled_path(target, GetFinalPathNameByHandleW(file.get(), target.data(), kLongestPath, 0));
}

/// Refuses at once what the rename would refuse only after all its attempts.
void require_replaceable(const std::wstring& path) {
  const bool is_device = path.starts_with(LR"(\\.\)") && path.find(L'\\', 4) == std::wstring::npos;
  if (is_device) throw_error(ERROR_INVALID_NAME);
  const DWORD attributes = GetFileAttributesW(path.c_str());
  if (attributes != INVALID_FILE_ATTRIBUTES &&
      (attributes & (FILE_ATTRIBUTE_DIRECTORY | FILE_ATTRIBUTE_READONLY)) != 0) {
    throw_error(ERROR_ACCESS_DENIED);
  }
}

struct LocalFreer {
  void operator()(void* memory) const { LocalFree(memory); }
};

/// A security descriptor that lets in this process's user and nobody else.
std::vector<std::byte> private_access_list() {
  HANDLE opened = nullptr;
  if (OpenProcessToken(GetCurrentProcess(), TOKEN_QUERY, &opened) == 0) throw_last_error();
  const Handle token(opened);
  struct {
    TOKEN_USER user;
    std::array<std::byte, SECURITY_MAX_SID_SIZE> room_for_its_id;
  } account{};
  DWORD size = 0;
  wchar_t* id = nullptr;
  if (GetTokenInformation(token.get(), TokenUser, &account, sizeof account, &size) == 0 ||
      ConvertSidToStringSidW(account.user.User.Sid, &id) == 0) {
    throw_last_error();
  }
  const std::unique_ptr<wchar_t, LocalFreer> owned_id(id);
  // Full access for that user, and nothing inherited from the directory.
  const std::wstring text = L"D:P(A;;FA;;;" + std::wstring(id) + L")";
  void* descriptor = nullptr;
  if (ConvertStringSecurityDescriptorToSecurityDescriptorW(text.c_str(), SDDL_REVISION_1,
                                                           &descriptor, &size) == 0) {
    throw_last_error();
  }
  const std::unique_ptr<void, LocalFreer> owned_descriptor(descriptor);
  const auto* bytes = static_cast<const std::byte*>(descriptor);
  return {bytes, bytes + size};
}

/// A security descriptor with the file's access control list, or a private one if there is no such
/// file. Empty if its file system keeps no lists.
std::vector<std::byte> access_list(const std::wstring& path) {
  std::vector<std::byte> descriptor;
  DWORD size = 0;
  while (GetFileSecurityW(path.c_str(), DACL_SECURITY_INFORMATION, descriptor.data(), size,
                          &size) == 0) {
    const DWORD error = GetLastError();
    if (error == ERROR_FILE_NOT_FOUND) return private_access_list();
    if (error == ERROR_NOT_SUPPORTED || error == ERROR_INVALID_FUNCTION) return {};
    if (error != ERROR_INSUFFICIENT_BUFFER) throw_error(error);
    descriptor.resize(size);
  }
  return descriptor;
}

void write_and_flush(const Handle& file, std::span<const std::byte> bytes) {
  while (!bytes.empty()) {
    DWORD written = 0;
    if (WriteFile(file.get(), bytes.data(), transfer_size(bytes.size()), &written, nullptr) == 0) {
      throw_last_error();
    }
    bytes = bytes.subspan(written);
  }
  if (FlushFileBuffers(file.get()) == 0) throw_last_error();
}

void rename_over(const std::wstring& source, const std::wstring& target) {
  constexpr DWORD kFlags = MOVEFILE_REPLACE_EXISTING | MOVEFILE_WRITE_THROUGH;
  for (int attempt = 1; MoveFileExW(source.c_str(), target.c_str(), kFlags) == 0; ++attempt) {
    const DWORD error = GetLastError();
    const bool in_use = error == ERROR_ACCESS_DENIED || error == ERROR_SHARING_VIOLATION;
    if (!in_use || attempt == kRenameAttempts) throw_error(error);
    Sleep(kRenamePause);
  }
}

// NOLINTNEXTLINE(performance-no-int-to-ptr): the header stores a handle without windows.h
HANDLE as_handle(std::intptr_t number) { return reinterpret_cast<HANDLE>(number); }

}  // namespace

InputFile::InputFile(const std::filesystem::path& path)
    : handle_(reinterpret_cast<std::intptr_t>(
          open_file(extended_path(path), GENERIC_READ, OPEN_EXISTING).release())) {}

InputFile::~InputFile() { CloseHandle(as_handle(handle_)); }

std::size_t InputFile::read_some(std::span<std::byte> bytes) const {
  DWORD received = 0;
  if (ReadFile(as_handle(handle_), bytes.data(), transfer_size(bytes.size()), &received, nullptr) ==
      0) {
    throw_last_error();
  }
  return received;
}

void replace_file(const std::filesystem::path& path, const std::filesystem::path& temporary_name,
                  std::span<const std::byte> bytes) {
  const std::wstring target = follow_links(extended_path(path));
  require_replaceable(target);
  const std::wstring temporary =
      target.substr(0, target.rfind(L'\\') + 1) + temporary_name.native();
  // Given at creation, so that the new file is never more open than the old.
  std::vector<std::byte> descriptor = access_list(target);
  SECURITY_ATTRIBUTES security{sizeof security, descriptor.empty() ? nullptr : descriptor.data(),
                               FALSE};
  Handle file = open_file(temporary, GENERIC_WRITE, CREATE_NEW, &security);
  try {
    write_and_flush(file, bytes);
    file.reset();
    rename_over(temporary, target);
  } catch (...) {
    file.reset();
    DeleteFileW(temporary.c_str());
    throw;
  }
}

}  // namespace physmark::detail
