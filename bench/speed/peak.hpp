#pragma once

#include <algorithm>
#include <array>

#include "common/lane.hpp"

namespace physmark::detail {

inline constexpr int kChains = 12;  // enough to hide the latency of two units
inline constexpr Index kMultiplyAddsPerLink = Lane::kWidth * kChains;

/// Multiply-adds that nothing but the arithmetic units limits.
inline void independent_multiply_adds(int links) {
  static volatile double unknown = 0.5;
  const Lane factor = Lane::all(unknown);
  std::array<Lane, kChains> chains;
  for (Lane& chain : chains) chain = Lane::all(unknown);
  for (int link = 0; link < links; ++link) {
#pragma GCC unroll 12
    for (Lane& chain : chains) chain = multiply_add(chain, factor, factor);
  }
  Lane total;
  for (const Lane& chain : chains) total = total + chain;
  unknown = std::min(total.sum(), 0.5);
}

}  // namespace physmark::detail
