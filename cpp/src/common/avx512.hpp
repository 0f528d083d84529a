#pragma once

#include "common/padded_matrix.hpp"

// The large products of products.hpp in AVX-512, which an AVX2 build takes if the processor has it.
// They add the same terms in the same order, so their results are the same to the last bit.

// MSVC has no attribute for one function's instruction set, and MinGW misaligns the stack for it.
#if defined(__AVX2__) && defined(__FMA__) && !defined(__AVX512F__) && defined(__GNUC__) && \
    !defined(_WIN32)
#define PHYSMARK_HAS_AVX512_KERNELS
#endif

namespace physmark::detail {

/// What the caller knows of a product, which lets a part of it be skipped.
enum class Known { nothing, lower_left, upper_left, symmetric_result };

namespace avx512 {

/// Whether this build has the kernels, the processor runs them, and they are allowed.
bool in_use() noexcept;

/// For comparisons, and for a processor that slows its clock for them. They start out allowed.
void allow(bool allowed) noexcept;

#ifdef PHYSMARK_HAS_AVX512_KERNELS

/// out = left·right, or with `add`, out += left·right. `out` is more than two lanes long. Of a
/// symmetric result, only the lower triangle is sure to be written.
void multiply(const ConstColumns& left, const Weights& right, const Columns& out, Known known,
              bool add) noexcept;

/// out = left·right, for an `out` that is two or three lanes long.
void multiply_short(const ConstColumns& left, const Weights& right, const Columns& out) noexcept;

/// As banded_dot_products. With `add`, they are added to `out`.
void dot_band(const ConstColumns& left, const ConstColumns& right, Index band, PaddedMatrix& out,
              bool add) noexcept;

#endif

}  // namespace avx512
}  // namespace physmark::detail
