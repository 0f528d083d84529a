#pragma once

#include <bit>
#include <cstdint>
#include <limits>

#include "common/checkpoint.hpp"
#include "common/dense.hpp"

namespace physmark::detail {

/// A simulation's state is never a file of its own. Like a Detector's, it lives in a pickle.
inline constexpr CheckpointKind kSimulationState = CheckpointKind::detector;

/// Saves or loads a contiguous Eigen object bit for bit. Unlike `archive.numbers`, it takes NaN,
/// which a user's loop may give for a missing reading.
template <class Archive, class Values>
void serialize_signal(Archive& archive, Values&& values) {
  for (Index i = 0; i < values.size(); ++i) {
    auto bits = std::bit_cast<std::uint64_t>(values.data()[i]);
    archive.integer(bits, std::uint64_t{0}, std::numeric_limits<std::uint64_t>::max());
    if constexpr (Archive::kReading) values.data()[i] = std::bit_cast<double>(bits);
  }
}

}  // namespace physmark::detail
