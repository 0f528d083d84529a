// Counts at malloc, not at operator new, because Eigen calls malloc itself.
#include "heap.hpp"

#include <cerrno>

namespace {

thread_local physmark::testing::HeapUse use;

void count(std::size_t bytes) noexcept {
  ++use.calls;
  use.bytes += bytes;
}

}  // namespace

physmark::testing::HeapUse physmark::testing::heap_use_so_far() noexcept { return use; }

// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming): the system's names
#pragma GCC visibility push(default)
extern "C" {

#if defined(PHYSMARK_SANITIZE)

// AddressSanitizer has replaced malloc already, and calls this from it.
void __sanitizer_malloc_hook(const volatile void* /*block*/, std::size_t size) { count(size); }

#elif defined(__GLIBC__)

void* __libc_malloc(std::size_t size);
void* __libc_calloc(std::size_t items, std::size_t size);
void* __libc_realloc(void* block, std::size_t size);
void* __libc_memalign(std::size_t alignment, std::size_t size);

void* malloc(std::size_t size) noexcept {
  count(size);
  return __libc_malloc(size);
}

void* calloc(std::size_t items, std::size_t size) noexcept {
  count(items * size);
  return __libc_calloc(items, size);
}

void* realloc(void* block, std::size_t size) noexcept {
  count(size);
  return __libc_realloc(block, size);
}

void* aligned_alloc(std::size_t alignment, std::size_t size) noexcept {
  count(size);
  return __libc_memalign(alignment, size);
}

int posix_memalign(void** block, std::size_t alignment, std::size_t size) noexcept {
  *block = aligned_alloc(alignment, size);
  return *block == nullptr ? ENOMEM : 0;
}

#endif
}
#pragma GCC visibility pop
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)
