#pragma once

#include <algorithm>
#include <cstdint>

namespace physmark::detail {

/// The gain of a mean that favours recent values: mean ← mean + gain·(value − mean), for the
/// `number`-th value, counted from 1. The k-th is then weighted by k(k + 1), so the errors of an
/// early model fade as 1/k³. From `memory` on the gain stays as it is.
inline double recency_gain(std::uint64_t number, std::uint64_t memory) {
  return 3.0 / (static_cast<double>(std::min(number, memory)) + 2.0);
}

}  // namespace physmark::detail
