#pragma once

#include <filesystem>
#include <stdexcept>
#include <string>
#include <string_view>

// Just enough of a test runner, so that the tests need nothing but a compiler.
namespace physmark::testing {

/// Registers a test, which fails by throwing. Returns true, to initialise a constant with.
bool add_test(const char* file, const char* name, void (*body)()) noexcept;

/// A path in a directory that is removed when the tests end.
std::filesystem::path scratch_file(std::string_view name);

inline void check(bool holds, const char* condition, int line) {
  if (!holds) throw std::runtime_error("line " + std::to_string(line) + ": " + condition);
}

/// Whether `action` throws std::invalid_argument with `words` in its message.
template <class Action>
bool refuses(const Action& action, std::string_view words) {
  try {
    action();
  } catch (const std::invalid_argument& error) {
    return std::string_view(error.what()).find(words) != std::string_view::npos;
  }
  return false;
}

}  // namespace physmark::testing

#define CHECK(...) ::physmark::testing::check((__VA_ARGS__), #__VA_ARGS__, __LINE__)

#define TEST(name)                                                                \
  void name();                                                                    \
  const bool name##_added = ::physmark::testing::add_test(__FILE__, #name, name); \
  void name()
