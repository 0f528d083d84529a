#pragma once

#include <cstddef>

#include "physmark/bare_metal.h"  // physmark_set_entropy_source
#include "physmark/physmark.hpp"

// What a program with no operating system adds to physmark.hpp. Only the bare-metal library has it.
namespace physmark {

/// The bytes of heap that the constructor will keep for these options, with malloc's own headers.
/// It builds the object, weighs it and frees it, so it throws std::bad_alloc where the constructor
/// would. It needs no entropy. Nothing else may use the heap meanwhile.
[[nodiscard]] std::size_t memory_needed(GuardOptions options);
[[nodiscard]] std::size_t memory_needed(LearnerOptions options);

}  // namespace physmark
