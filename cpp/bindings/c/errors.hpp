#pragma once

#include <cstddef>
#include <cstdio>
#include <initializer_list>
#include <span>

#include "physmark/physmark.h"

// Failures as codes and a message. Only `translated` sees exceptions, so a step can fail without
// allocating.
namespace physmark::c_api {

/// Where this thread's message goes.
std::span<char> message_buffer() noexcept;

/// Sets the message as printf would, and returns PHYSMARK_ERROR_ARGUMENT.
template <class... Values>
physmark_result refuse(const char* format, Values... values) noexcept {
  const auto buffer = message_buffer();
  std::snprintf(buffer.data(), buffer.size(), format, values...);
  return PHYSMARK_ERROR_ARGUMENT;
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
