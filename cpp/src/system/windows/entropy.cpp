#include "system/entropy.hpp"

#include <windows.h>
// After windows.h, whose types it needs.
#include <bcrypt.h>

namespace physmark::detail {

std::error_code fill_with_entropy(std::span<std::byte> bytes) noexcept {
  const NTSTATUS status =
      BCryptGenRandom(nullptr, reinterpret_cast<UCHAR*>(bytes.data()),
                      static_cast<ULONG>(bytes.size()), BCRYPT_USE_SYSTEM_PREFERRED_RNG);
  // An NTSTATUS is negative on failure, and belongs to no standard category.
  return status < 0 ? std::make_error_code(std::errc::io_error) : std::error_code();
}

// Windows has no fork.
std::error_code call_after_fork(void (* /*handler*/)()) noexcept { return {}; }
std::uint64_t fork_stamp() noexcept { return 0; }

}  // namespace physmark::detail
