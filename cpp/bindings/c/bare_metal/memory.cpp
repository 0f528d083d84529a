#include <cstdint>

#include "../sized_struct.hpp"
#include "physmark/bare_metal.h"
#include "system/bare_metal/heap.hpp"

namespace physmark::c_api {
namespace {

template <class Options, class Handle>
physmark_result weigh(const Options* given, std::size_t* size,
                      physmark_result (*create)(const Options*, Handle**),
                      void (*destroy)(Handle*)) noexcept {
  if (const auto error = check_pointers({{"options", given}, {"size", size}})) return error;
  Options seeded{};
  if (const auto error = read_options(given, seeded, PHYSMARK_END_OF(Options, seed))) return error;
  const std::uint64_t seed = 0;  // it changes no size, and this object never draws a watermark
  seeded.seed = &seed;
  seeded.struct_size = std::min(seeded.struct_size, sizeof seeded);

  const std::size_t before = detail::heap_in_use();
  Handle* trial = nullptr;
  if (const auto error = create(&seeded, &trial)) return error;
  *size = detail::heap_in_use() - before;
  destroy(trial);
  return PHYSMARK_OK;
}

}  // namespace
}  // namespace physmark::c_api

physmark_result physmark_guard_memory_needed(const physmark_guard_options* options, size_t* size) {
  return physmark::c_api::weigh(options, size, physmark_guard_create, physmark_guard_destroy);
}

physmark_result physmark_learner_memory_needed(const physmark_learner_options* options,
                                               size_t* size) {
  return physmark::c_api::weigh(options, size, physmark_learner_create, physmark_learner_destroy);
}
