#pragma once

#include <optional>

#include "common/dense.hpp"
#include "guard/shape.hpp"
#include "physmark/guard.hpp"

// Checks of a guard's options. Each throws std::invalid_argument, naming the option at fault.
namespace physmark::detail {

/// Also checks the hold and the false-alarm period.
Shape checked_shape(const GuardOptions& options);
/// One bound for each input, or none if there is only a budget.
Vector checked_amplitude(const GuardOptions& options);
/// Empty if the guard is to choose it.
std::optional<Index> fixed_hold(const GuardOptions& options);

}  // namespace physmark::detail
