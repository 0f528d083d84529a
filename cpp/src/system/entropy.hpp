#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <system_error>

// What keeps a key secret and a process's own, as each system's folder provides it.
namespace physmark::detail {

inline constexpr std::size_t kMostEntropy = 256;

/// Fills at most kMostEntropy bytes from the system's cryptographic generator.
[[nodiscard]] std::error_code fill_with_entropy(std::span<std::byte> bytes) noexcept;

/// Has `handler` called in the child of every later fork.
[[nodiscard]] std::error_code call_after_fork(void (*handler)()) noexcept;

/// A number that tells the child of a fork from its parent, and from the other children.
std::uint64_t fork_stamp() noexcept;

}  // namespace physmark::detail
