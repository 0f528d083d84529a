#pragma once

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <span>
#include <string>
#include <string_view>
#include <variant>

// Messages from words and numbers. The streams would do it too, but they bring 200 KiB of locales
// into a microcontroller's flash.
namespace physmark::detail {

/// Words or a number. It does not own the words.
struct TextPart {
  TextPart(const char* words) : value(std::string_view(words)) {}
  TextPart(std::string_view words) : value(words) {}
  TextPart(const std::string& words) : value(std::string_view(words)) {}
  TextPart(const char& letter) : value(std::string_view(&letter, 1)) {}
  TextPart(double number) : value(number) {}
  TextPart(std::signed_integral auto number) : value(std::int64_t{number}) {}
  TextPart(std::unsigned_integral auto number) : value(std::uint64_t{number}) {}

  std::variant<std::string_view, std::int64_t, std::uint64_t, double> value;
};

using TextParts = std::initializer_list<TextPart>;

/// The parts end to end. A real number has `digits` significant digits, from 1 to 12.
std::string text_of(TextParts parts, int digits = 6);

/// As `text_of`, with a final zero and no allocation. What does not fit is cut between two UTF-8
/// characters.
void write_text(TextParts parts, std::span<char> buffer) noexcept;

/// Throws std::invalid_argument with this message.
[[noreturn]] void refuse_argument(TextParts parts);

}  // namespace physmark::detail
