#include "resources.hpp"

#include <fstream>
#include <locale>
#include <optional>
#include <stdexcept>
#include <string>
#include <system_error>

#include "common/atomic_file.hpp"
#include "file_uri.hpp"

namespace physmark::fmi {
namespace {

/// How much of the unit is at one reading of a URI, from least to most.
enum class Found { nothing, a_folder, this_unit };

Found look_at(std::string_view uri, Escapes escapes, std::string_view guid) {
  try {
    const std::filesystem::path folder = path_of_file_uri(uri, escapes);
    if (!std::filesystem::is_directory(folder)) return Found::nothing;
    std::string own_guid;
    std::ifstream(folder / "unit.txt") >> own_guid;
    return own_guid == guid ? Found::this_unit : Found::a_folder;
  } catch (const std::system_error&) {  // Windows refuses a path that is not valid UTF-8
    return Found::nothing;
  }
}

}  // namespace

std::filesystem::path find_resources(std::string_view uri, std::string_view guid) {
  const bool literal = look_at(uri, Escapes::literal, guid) > look_at(uri, Escapes::decoded, guid);
  return path_of_file_uri(uri, literal ? Escapes::literal : Escapes::decoded);
}

double read_period(const std::filesystem::path& folder, std::string_view guid) {
  std::ifstream file(folder / "unit.txt");
  file.imbue(std::locale::classic());  // the importer's may have a decimal comma
  std::string own_guid;
  double period = 0.0;
  if (!(file >> own_guid >> period) || period <= 0.0) {
    const std::u8string name = folder.u8string();
    throw std::invalid_argument("unit.txt is missing or damaged in " +
                                std::string(name.begin(), name.end()) + ".");
  }
  if (guid != own_guid) {
    throw std::invalid_argument("The GUID is " + std::string(guid) + ", but this FMU's is " +
                                own_guid + ". Import the FMU again.");
  }
  return period;
}

detail::GuardEngine read_guard(const std::filesystem::path& folder) {
  auto guard = detail::GuardEngine::from_checkpoint(detail::read_checkpoint_file(folder / "guard"));
  guard.reseed(std::nullopt);
  return guard;
}

}  // namespace physmark::fmi
