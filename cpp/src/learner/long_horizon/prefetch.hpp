#pragma once

#include "common/padded_matrix.hpp"

namespace physmark::detail {

/// Asks for adjacent columns to be brought into the cache. The processor does not foresee the
/// strides of a product or a transform, which then wait on memory for several times as long.
inline void prefetch(const ConstColumns& columns) noexcept {
  constexpr Index kCacheLine = 8;  // doubles
  for (Index i = 0, size = columns.count * columns.stride; i < size; i += kCacheLine) {
    Eigen::internal::prefetch(columns.data + i);
  }
}

}  // namespace physmark::detail
