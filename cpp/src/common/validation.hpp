#pragma once

#include <cstddef>
#include <span>

#include "common/dense.hpp"

// Checks of constructor arguments. Each returns what it was given, or throws std::invalid_argument.
namespace physmark::detail {

/// A size from 1 to `limit`.
Index checked_size(const char* name, std::size_t value, std::size_t limit);

/// A finite number above zero.
double checked_positive(const char* name, double value);

/// The weight X over [y; φ], made exactly symmetric; the identity if `cost` is empty. It must be
/// finite, symmetric to rounding and positive definite, judged in a way that ignores the units.
Matrix checked_cost(std::span<const double> cost, Index n_outputs, Index n_inputs);

}  // namespace physmark::detail
