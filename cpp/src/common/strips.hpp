#pragma once

#include <type_traits>

#include "common/lane.hpp"

namespace physmark::detail {

/// Twelve sums, with their operands, fill the sixteen vector registers.
inline constexpr int kTileSums = 12;
inline constexpr int kTallestStrip = 3;  // lanes

/// Cuts `length` rows into strips, and calls work(lanes, first row) for each, with `lanes` a
/// compile-time constant. One lane alone is slow, so four are cut into two and two.
template <class Work>
void for_each_strip(Index length, const Work& work) {
  if (length == Lane::kWidth) return work(std::integral_constant<int, 1>(), Index{0});
  constexpr Index kTallest = kTallestStrip * Lane::kWidth;
  Index row = 0;
  for (; (length - row) % kTallest != 0; row += 2 * Lane::kWidth) {
    work(std::integral_constant<int, 2>(), row);
  }
  for (; row < length; row += kTallest) work(std::integral_constant<int, kTallestStrip>(), row);
}

}  // namespace physmark::detail
