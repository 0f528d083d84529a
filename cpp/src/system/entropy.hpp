#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <system_error>

// What keeps a key secret and a process's own, as posix/ and windows/ each provide it.
namespace physmark::detail {

/// Fills at most 256 bytes from the system's cryptographic generator.
[[nodiscard]] std::error_code fill_with_entropy(std::span<std::byte> bytes) noexcept;

/// Has `handler` called in the child of every later fork.
[[nodiscard]] std::error_code call_after_fork(void (*handler)()) noexcept;

std::uint32_t process_id() noexcept;

}  // namespace physmark::detail
