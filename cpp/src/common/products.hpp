#pragma once

#include "common/padded_matrix.hpp"

// Matrix products for a step. Eigen's own pack their operands, which costs more than the
// arithmetic at these sizes and allocates at large ones. No output may overlap an input.

namespace physmark::detail {

/// out = left·right, where `right` is left.count × out.count.
void multiply(const ConstColumns& left, const Weights& right, const Columns& out) noexcept;

/// out += left·right.
void add_product(const ConstColumns& left, const Weights& right, const Columns& out) noexcept;

/// `add_product` for an `out` of one column. It reads `left` in order, with no tiles.
void add_to_column(const ConstColumns& left, const Weights& right, double* out) noexcept;

/// `multiply` in half the time, for a square `left` that is zero above its diagonal.
void multiply_lower(const ConstColumns& left, const Weights& right, const Columns& out) noexcept;

/// The same for one that is zero below it.
void multiply_upper(const ConstColumns& left, const Weights& right, const Columns& out) noexcept;

/// `multiply` in half the time, where the caller knows that the result is symmetric.
void multiply_symmetric(const ConstColumns& left, const Weights& right,
                        const Columns& out) noexcept;

/// out(i, j) = left_i · right_j for j ≤ i ≤ j + band: the lower band of leftᵀ·right.
/// Other entries near the band may be overwritten too.
void banded_dot_products(const ConstColumns& left, const ConstColumns& right, Index band,
                         PaddedMatrix& out) noexcept;

/// out = leftᵀ·right, where the caller knows that the result is symmetric.
void symmetric_dot_products(const ConstColumns& left, const ConstColumns& right,
                            PaddedMatrix& out) noexcept;

}  // namespace physmark::detail
