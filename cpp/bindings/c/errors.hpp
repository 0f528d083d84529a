#pragma once

#include <initializer_list>

#include "common/text.hpp"
#include "physmark/physmark.h"

// Failures as codes and a message. Only `translated` sees exceptions, so a step can fail without
// allocating.
namespace physmark::c_api {

/// Sets the message, and returns `code`.
physmark_result report(physmark_result code, detail::TextParts message) noexcept;

inline physmark_result refuse(detail::TextParts message) noexcept {
  return report(PHYSMARK_ERROR_ARGUMENT, message);
}

struct NamedPointer {
  const char* name;
  const void* pointer;
};

/// Refuses the first that is null.
physmark_result check_pointers(std::initializer_list<NamedPointer> arguments) noexcept;

/// Reports the exception that is being handled. `invalid` is the code for std::invalid_argument.
physmark_result report_exception(physmark_result invalid) noexcept;

template <class Action>
physmark_result translated(physmark_result invalid, const Action& action) noexcept {
  try {
    action();
    return PHYSMARK_OK;
  } catch (...) {
    return report_exception(invalid);
  }
}

}  // namespace physmark::c_api
