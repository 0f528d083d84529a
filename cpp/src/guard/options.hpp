#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <utility>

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
/// For each output, infinite if it has none.
Vector checked_targets(const GuardOptions& options);
void check_required(std::span<const std::size_t> required, Index n_outputs);
void check_patience(std::optional<double> patience);
void check_gain_range(std::optional<GainRange> range);

}  // namespace physmark::detail
