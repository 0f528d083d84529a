#pragma once

#include <bit>
#include <cstdint>
#include <limits>

#include "common/dense.hpp"

namespace physmark::detail {

/// Saves or loads a number bit for bit. Unlike `archive.number`, it takes NaN, which stands for a
/// missing reading.
template <class Archive, class Value>
void serialize_value(Archive& archive, Value& value) {
  auto bits = std::bit_cast<std::uint64_t>(value);
  archive.integer(bits, std::uint64_t{0}, std::numeric_limits<std::uint64_t>::max());
  if constexpr (Archive::kReading) value = std::bit_cast<double>(bits);
}

/// The same for a contiguous Eigen object.
template <class Archive, class Values>
void serialize_signal(Archive& archive, Values&& values) {
  for (Index i = 0; i < values.size(); ++i) serialize_value(archive, values.data()[i]);
}

}  // namespace physmark::detail
