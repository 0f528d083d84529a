#pragma once

#include <cstddef>

namespace physmark::testing {

struct HeapUse {
  std::size_t calls = 0;
  std::size_t bytes = 0;
};

/// All that the program has taken from the heap, by any route. Freeing does not lower it.
HeapUse heap_use_so_far() noexcept;

template <class Action>
HeapUse heap_use_of(Action action) {
  const HeapUse before = heap_use_so_far();
  action();
  const HeapUse after = heap_use_so_far();
  return {after.calls - before.calls, after.bytes - before.bytes};
}

}  // namespace physmark::testing
