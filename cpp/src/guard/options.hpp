#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "common/dense.hpp"
#include "guard/shape.hpp"
#include "physmark/guard.hpp"

// Checks of a guard's options. Each throws std::invalid_argument, naming the option at fault.
namespace physmark::detail {

/// Also checks the hold, the false-alarm period, the set points and the longest dead time.
Shape checked_shape(const GuardOptions& options);
/// Writes one bound for each input, which is infinite for a budget without one. It allocates only
/// to throw, and then leaves `bounds` alone.
void check_amplitude(std::span<const double> given, bool budgeted, Vector& bounds);
Vector checked_amplitude(const GuardOptions& options);
/// The low and the high limit of each input.
std::pair<Vector, Vector> checked_limits(const GuardOptions& options);
/// Empty if the guard is to choose it.
std::optional<Index> fixed_hold(const GuardOptions& options);

/// 1 for each output that is required, and otherwise 0.
Indices checked_required(const std::optional<std::vector<std::size_t>>& required, Index n_outputs);
void check_patience(std::optional<double> patience);
void check_gain_range(std::optional<GainRange> range);

/// For each output, infinite if it has none. Throws std::invalid_argument.
Vector checked_targets(const GuardOptions& options);

}  // namespace physmark::detail
