#include "common/text.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdio>
#include <stdexcept>

namespace physmark::detail {
namespace {

using Digits = std::array<char, 32>;

/// A number is written in `scratch`.
std::string_view spelled(const TextPart& part, int digits, Digits& scratch) noexcept {
  char* const first = scratch.data();
  char* last = first + scratch.size();
  if (const auto* words = std::get_if<std::string_view>(&part.value)) return *words;
  if (const auto* integer = std::get_if<std::int64_t>(&part.value)) {
    last = std::to_chars(first, last, *integer).ptr;
  } else if (const auto* count = std::get_if<std::uint64_t>(&part.value)) {
    last = std::to_chars(first, last, *count).ptr;
  } else if (const auto* real = std::get_if<double>(&part.value)) {
    // Not to_chars, whose tables for a double take over 100 KiB.
    last = first + std::snprintf(first, scratch.size(), "%.*g", std::min(digits, 17), *real);
    std::replace(first, last, ',', '.');
  }
  return {first, static_cast<std::size_t>(last - first)};
}

bool continues_a_character(char byte) { return (static_cast<unsigned char>(byte) >> 6U) == 0b10U; }

}  // namespace

std::string text_of(TextParts parts, int digits) {
  std::string text;
  Digits scratch{};
  for (const TextPart& part : parts) text += spelled(part, digits, scratch);
  return text;
}

void write_text(TextParts parts, std::span<char> buffer) noexcept {
  Digits scratch{};
  for (const TextPart& part : parts) {
    const std::string_view text = spelled(part, 6, scratch);
    std::size_t length = std::min(text.size(), buffer.size() - 1);
    const bool cut = length < text.size();
    while (cut && length > 0 && continues_a_character(text[length])) --length;
    std::copy_n(text.begin(), length, buffer.begin());
    buffer = buffer.subspan(length);
    if (cut) break;
  }
  buffer[0] = '\0';
}

void refuse_argument(TextParts parts) { throw std::invalid_argument(text_of(parts)); }

}  // namespace physmark::detail
