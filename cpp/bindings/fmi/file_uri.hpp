#pragma once

#include <algorithm>
#include <cctype>
#include <charconv>
#include <cstddef>
#include <filesystem>
#include <stdexcept>
#include <string>
#include <string_view>

namespace physmark::fmi {

/// Takes `prefix`, which is in lower case, off the front of `text` if it is there in any case.
inline bool take_prefix(std::string_view& text, std::string_view prefix) {
  const auto same = [](char wanted, unsigned char found) { return wanted == std::tolower(found); };
  if (text.size() < prefix.size() ||
      !std::equal(prefix.begin(), prefix.end(), text.begin(), same)) {
    return false;
  }
  text.remove_prefix(prefix.size());
  return true;
}

/// A % that starts no escape stays.
inline std::u8string unescaped(std::string_view text) {
  std::u8string bytes;
  for (std::size_t i = 0; i < text.size(); ++i) {
    auto byte = static_cast<unsigned char>(text[i]);
    if (byte == '%' && i + 2 < text.size()) {
      const char* digits = text.data() + i + 1;
      unsigned char escaped = 0;
      if (std::from_chars(digits, digits + 2, escaped, 16).ptr == digits + 2) {
        byte = escaped;
        i += 2;
      }
    }
    bytes.push_back(byte);
  }
  return bytes;
}

/// Whether %41 in a URI stands for A, as it should, or for itself.
enum class Escapes { decoded, literal };

/// Reads file:/path, file:///path, file://localhost/path and, for Windows, file://server/share.
inline std::filesystem::path path_of_file_uri(std::string_view uri,
                                              Escapes escapes = Escapes::decoded) {
  std::string_view rest = uri;
  if (!take_prefix(rest, "file:")) {
    throw std::invalid_argument("The location of the resources is '" + std::string(uri) +
                                "', but must be a file: URI.");
  }
  if (take_prefix(rest, "///") || take_prefix(rest, "//localhost/")) {
    rest = uri.substr(uri.size() - rest.size() - 1);  // with the path's own slash
  }
  std::u8string path =
      escapes == Escapes::decoded ? unescaped(rest) : std::u8string(rest.begin(), rest.end());
#ifdef _WIN32
  const std::size_t drive = path.find_first_not_of(u8'/');
  if (drive != std::u8string::npos && path[drive + 1] == u8':') path.erase(0, drive);
#endif
  return path;
}

}  // namespace physmark::fmi
