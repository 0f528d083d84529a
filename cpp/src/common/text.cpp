#include "common/text.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <stdexcept>

namespace physmark::detail {
namespace {

using Digits = std::array<char, 32>;

template <class Integer>
std::string_view spelled_integer(Integer value, Digits& scratch) noexcept {
  const char* end = std::to_chars(scratch.data(), scratch.data() + scratch.size(), value).ptr;
  return {scratch.data(), static_cast<std::size_t>(end - scratch.data())};
}

/// As printf's %g. That takes 23 KiB of a microcontroller's flash, and to_chars over 100 KiB.
std::string_view spelled_real(double value, int digits, Digits& scratch) noexcept {
  if (std::isnan(value)) return "nan";
  if (std::isinf(value)) return value > 0.0 ? "inf" : "-inf";
  if (value == 0.0) return "0";

  double size = std::abs(value);
  int exponent = 0;  // of the leading digit
  while (size >= 10.0) {
    size /= 10.0;
    ++exponent;
  }
  while (size < 1.0) {
    size *= 10.0;
    --exponent;
  }
  for (int i = 1; i < digits; ++i) size *= 10.0;
  Digits held{};
  std::string_view figures = spelled_integer(static_cast<std::int64_t>(std::round(size)), held);
  if (std::ssize(figures) > digits) ++exponent;  // it was rounded up to a power of ten
  while (figures.back() == '0') figures.remove_suffix(1);

  const bool scientific = exponent < -4 || exponent >= digits;
  const int leading = scientific ? 0 : exponent;
  const int count = static_cast<int>(figures.size());
  char* end = scratch.data();
  if (value < 0.0) *end++ = '-';
  for (int place = std::max(leading, 0); place >= std::min(leading - count + 1, 0); --place) {
    if (place == -1) *end++ = '.';
    const int index = leading - place;
    *end++ = index >= 0 && index < count ? figures[static_cast<std::size_t>(index)] : '0';
  }
  if (scientific) {
    *end++ = 'e';
    *end++ = exponent < 0 ? '-' : '+';
    if (std::abs(exponent) < 10) *end++ = '0';
    const std::string_view power = spelled_integer(std::int64_t{std::abs(exponent)}, held);
    end = std::copy(power.begin(), power.end(), end);
  }
  return {scratch.data(), static_cast<std::size_t>(end - scratch.data())};
}

/// A number is written in `scratch`.
std::string_view spelled(const TextPart& part, int digits, Digits& scratch) noexcept {
  const auto* value = &part.value;
  if (const auto* words = std::get_if<std::string_view>(value)) return *words;
  if (const auto* integer = std::get_if<std::int64_t>(value))
    return spelled_integer(*integer, scratch);
  if (const auto* count = std::get_if<std::uint64_t>(value))
    return spelled_integer(*count, scratch);
  return spelled_real(*std::get_if<double>(value), digits, scratch);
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
