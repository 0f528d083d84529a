#pragma once

#include "common/dense.hpp"
#include "common/random_source.hpp"

namespace physmark::detail {

/// Fills `values` with independent standard normal numbers, several times as fast as
/// `RandomSource::fill_normal`. They are for a large plant's process noise, never for a watermark:
/// they are not cryptographic, have single precision, and end at 6.6 standard deviations.
///
/// Each call takes a new key from `source`, so `source` holds all the state that there is to save.
void fill_fast_normal(RandomSource& source, VectorRef values) noexcept;

}  // namespace physmark::detail
