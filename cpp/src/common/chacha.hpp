#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "common/word_lanes.hpp"

namespace physmark::detail {

/// Blocks made by one call: one for each 32-bit lane of an AVX2 register. Without vectors a batch
/// gains nothing, and would lengthen the step that makes it.
inline constexpr std::size_t kChaChaBlocks = kWordLanes > 1 ? 8 : 1;

using ChaChaKey = std::array<std::uint32_t, 8>;
using ChaChaBatch = std::array<std::uint64_t, 8 * kChaChaBlocks>;

/// The ChaCha20 key stream of RFC 8439 from block `counter` on, as little-endian 64-bit words.
/// The RFC's first nonce word is the counter's upper half, so the stream never wraps in practice.
void chacha20(const ChaChaKey& key, std::uint64_t counter, std::uint64_t nonce,
              ChaChaBatch& output) noexcept;

}  // namespace physmark::detail
