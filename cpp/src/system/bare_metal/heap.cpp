#include "system/bare_metal/heap.hpp"

#include <malloc.h>

#include <utility>

#include "physmark/bare_metal.hpp"

namespace physmark {
namespace {

/// The real constructor is weighed, so the figure follows whatever the object is made of.
template <class Object, class Options>
std::size_t weight_of(Options options) {
  options.seed = 0;  // it changes no size, and this object never draws a watermark
  const std::size_t before = detail::heap_in_use();
  const Object trial(options);
  return detail::heap_in_use() - before;
}

}  // namespace

std::size_t detail::heap_in_use() noexcept { return mallinfo().uordblks; }

std::size_t memory_needed(GuardOptions options) { return weight_of<Guard>(std::move(options)); }
std::size_t memory_needed(LearnerOptions options) { return weight_of<Learner>(std::move(options)); }

}  // namespace physmark
