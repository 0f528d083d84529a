#pragma once

#include <filesystem>
#include <string_view>

#include "guard/engine.hpp"

// Reads what `physmark fmu` wrote into the FMU's resources folder. Each function may throw.
namespace physmark::fmi {

/// The folder at `uri`. Some importers do not escape the path, so a % in it may stand for itself.
/// Of the two readings, this takes the one that holds the FMU with this `guid`.
std::filesystem::path find_resources(std::string_view uri, std::string_view guid);

/// The sampling period. `guid` is that of the model description which the importer has read.
double read_period(const std::filesystem::path& folder, std::string_view guid);

/// The guard, with a secret of its own even if it was saved with a seed.
detail::GuardEngine read_guard(const std::filesystem::path& folder);

}  // namespace physmark::fmi
