// An FMU is passed on to other computers. This file is compiled for any processor, and calls no
// code that the rest shares, so that it can refuse where the guard's instructions would crash.
#include "../processor.hpp"
#include "fmi2.hpp"
#include "instantiate.hpp"

namespace physmark::fmi {

// NOLINTNEXTLINE(readability-identifier-naming): the standard's name
PHYSMARK_FMI_EXPORT Component fmi2Instantiate(const char* name, Interface kind, const char* guid,
                                              const char* resources_uri, const Callbacks* callbacks,
                                              int /*visible*/, int /*logging*/) {
  if (name == nullptr) name = "";
#ifdef PHYSMARK_NEEDS_AVX2
  if (!detail::runs_avx2_and_fma()) {
    if (callbacks != nullptr && callbacks->log != nullptr) {
      callbacks->log(callbacks->environment, name, Result::error, "logStatusError",
                     "This FMU needs a processor with AVX2 and FMA. Make it again with a physmark "
                     "that was installed on this machine, or with PHYSMARK_BOTH_CORES=ON.");
    }
    return nullptr;
  }
#endif
  return instantiate(name, kind, guid, resources_uri, callbacks);
}

}  // namespace physmark::fmi
