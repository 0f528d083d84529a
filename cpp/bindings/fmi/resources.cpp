#include "resources.hpp"

#include <fstream>
#include <locale>
#include <optional>
#include <stdexcept>
#include <string>

#include "common/atomic_file.hpp"

namespace physmark::fmi {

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
