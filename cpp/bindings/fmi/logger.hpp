#pragma once

#include <array>
#include <cstddef>
#include <string_view>

#include "fmi2.hpp"

namespace physmark::fmi {

/// Gives the importer an error or a warning, if it has a logger.
inline void log(const Callbacks& callbacks, const char* instance, Result result,
                std::string_view text) noexcept {
  if (callbacks.log == nullptr) return;
  // The importer reads % as printf does, and # as the start of a variable's reference.
  std::array<char, 2048> message{};
  std::size_t length = 0;
  for (const char character : text.substr(0, message.size() / 2 - 1)) {
    if (character == '%' || character == '#') message[length++] = character;
    message[length++] = character;
  }
  const char* category = result == Result::error ? "logStatusError" : "logStatusWarning";
  callbacks.log(callbacks.environment, instance, result, category, message.data());
}

}  // namespace physmark::fmi
