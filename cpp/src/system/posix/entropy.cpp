#include "system/entropy.hpp"

#include <pthread.h>
#include <sys/random.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>

namespace physmark::detail {

std::error_code fill_with_entropy(std::span<std::byte> bytes) noexcept {
  return {getentropy(bytes.data(), bytes.size()) == 0 ? 0 : errno, std::generic_category()};
}

std::error_code call_after_fork(void (*handler)()) noexcept {
  return {pthread_atfork(nullptr, nullptr, handler), std::generic_category()};
}

std::uint64_t fork_stamp() noexcept {
  const auto now = std::chrono::steady_clock::now().time_since_epoch().count();
  return static_cast<std::uint64_t>(now) << 32U | static_cast<std::uint32_t>(getpid());
}

}  // namespace physmark::detail
