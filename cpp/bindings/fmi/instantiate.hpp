#pragma once

#include "fmi2.hpp"

namespace physmark::fmi {

/// The work of fmi2Instantiate, once the processor is known to run the guard's code.
Component instantiate(const char* name, Interface kind, const char* guid, const char* resources_uri,
                      const Callbacks* callbacks) noexcept;

}  // namespace physmark::fmi
