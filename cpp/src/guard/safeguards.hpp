#pragma once

#include <string_view>

namespace physmark::detail {

/// The safeguard that every guard in this process does without. Only the benchmark of the
/// safeguards sets it, to measure what that one is worth.
inline std::string_view switched_off;

/// The benchmark finds each name in the source, so it must be a literal.
[[gnu::always_inline]] inline bool in_force(std::string_view safeguard) {
  return switched_off.empty() || safeguard != switched_off;
}

}  // namespace physmark::detail
