// Counts at malloc, not at operator new, because Eigen calls malloc itself.
#include "heap.hpp"

#include <atomic>
#include <cerrno>

namespace {

// Not thread_local, which in MinGW calls malloc.
std::atomic<std::size_t> calls_so_far{0};
std::atomic<std::size_t> bytes_so_far{0};

[[maybe_unused]] void count(std::size_t bytes) noexcept {
  ++calls_so_far;
  bytes_so_far += bytes;
}

}  // namespace

physmark::testing::HeapUse physmark::testing::heap_use_so_far() noexcept {
  return {calls_so_far, bytes_so_far};
}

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

#elif defined(__MINGW32__)

// The linker's --wrap sends the calls here, those of the static libstdc++ too.
void* __real_malloc(std::size_t size);
void* __real_calloc(std::size_t items, std::size_t size);
void* __real_realloc(void* block, std::size_t size);

void* __wrap_malloc(std::size_t size) {
  count(size);
  return __real_malloc(size);
}

void* __wrap_calloc(std::size_t items, std::size_t size) {
  count(items * size);
  return __real_calloc(items, size);
}

void* __wrap_realloc(void* block, std::size_t size) {
  count(size);
  return __real_realloc(block, size);
}

// This one is called through its entry in the table of imports.
using AlignedMalloc = void* (*)(std::size_t size, std::size_t alignment);
extern AlignedMalloc __real___imp__aligned_malloc;
AlignedMalloc __wrap___imp__aligned_malloc = [](std::size_t size, std::size_t alignment) {
  count(size);
  return __real___imp__aligned_malloc(size, alignment);
};

#endif
}
#pragma GCC visibility pop
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)
