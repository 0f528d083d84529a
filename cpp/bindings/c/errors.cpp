#include "errors.hpp"

#include <array>
#include <filesystem>
#include <new>
#include <stdexcept>
#include <string_view>

namespace physmark::c_api {
namespace {

constexpr std::size_t kMessageSize = 1024;

bool continues_a_character(char byte) { return (static_cast<unsigned char>(byte) >> 6U) == 0b10U; }

/// A text that is too long is cut between two UTF-8 characters.
physmark_result report(physmark_result code, std::string_view text) noexcept {
  std::size_t length = text.size();
  if (length >= kMessageSize) {
    length = kMessageSize - 1;
    while (length > 0 && continues_a_character(text[length])) --length;
  }
  const auto buffer = message_buffer();
  buffer[text.copy(buffer.data(), length)] = '\0';
  return code;
}

}  // namespace

std::span<char> message_buffer() noexcept {
  thread_local std::array<char, kMessageSize> buffer{};
  return buffer;
}

physmark_result check_pointers(std::initializer_list<NamedPointer> arguments) noexcept {
  for (const auto& [name, pointer] : arguments) {
    if (pointer == nullptr) return refuse("%s is a null pointer.", name);
  }
  return PHYSMARK_OK;
}

physmark_result report_exception(physmark_result invalid) noexcept {
  try {
    throw;
  } catch (const std::invalid_argument& error) {
    return report(invalid, error.what());
  } catch (const std::filesystem::filesystem_error& error) {
    return report(PHYSMARK_ERROR_FILE, error.what());
  } catch (const std::bad_alloc&) {
    return report(PHYSMARK_ERROR_MEMORY, "There is not enough memory.");
  } catch (const std::exception& error) {
    return report(PHYSMARK_ERROR_OTHER, error.what());
  } catch (...) {
    return report(PHYSMARK_ERROR_OTHER, "An exception of unknown type was thrown.");
  }
}

}  // namespace physmark::c_api

const char* physmark_last_error() { return physmark::c_api::message_buffer().data(); }
