// fmi_master DLL GUID RESOURCES_URI: loads the FMU's binary as an importer on Windows does, and
// runs a guard of one sensor and one input, with a period of 1 s, in a loop and then on a replay.
#include <windows.h>

#include <cstdio>
#include <cstdlib>
#include <exception>
#include <random>
#include <stdexcept>
#include <string>

#include "fmi/fmi2.hpp"

namespace physmark::fmi {
namespace {

constexpr ValueReference kReading = 0;
constexpr ValueReference kWatermark = 2;
constexpr ValueReference kStatus = 3;

template <class Return, class... Arguments>
Return call(HMODULE library, const char* name, Arguments... arguments) noexcept {
  void* const address = reinterpret_cast<void*>(GetProcAddress(library, name));
  if (address == nullptr) {
    std::printf("%s is missing\n", name);
    std::exit(1);
  }
  return reinterpret_cast<Return (*)(Arguments...)>(address)(arguments...);
}

void print_message(void*, const char*, Result, const char*, const char* message, ...) {
  std::puts(message);
}

class Unit {
 public:
  Unit(HMODULE library, const char* guid, const char* resources)
      : library_(library),
        component_(call<Component>(library, "fmi2Instantiate", "guard", Interface::co_simulation,
                                   guid, resources, &kCallbacks, 0, 0)) {
    if (component_ == nullptr) throw std::runtime_error("fmi2Instantiate failed");
    require("fmi2EnterInitializationMode");
    require("fmi2ExitInitializationMode");
  }
  Unit(const Unit&) = delete;
  Unit& operator=(const Unit&) = delete;
  ~Unit() { call<void>(library_, "fmi2FreeInstance", component_); }

  /// Returns the watermark.
  double step(double reading) {
    require("fmi2SetReal", &kReading, kOne, &reading);
    require("fmi2DoStep", time_, 1.0, 1);
    time_ += 1.0;
    double watermark = 0.0;
    require("fmi2GetReal", &kWatermark, kOne, &watermark);
    return watermark;
  }

  int status() {
    int value = -1;
    require("fmi2GetInteger", &kStatus, kOne, &value);
    return value;
  }

 private:
  static constexpr std::size_t kOne = 1;
  static constexpr Callbacks kCallbacks{print_message, nullptr, nullptr, nullptr, nullptr};

  template <class... Arguments>
  void require(const char* name, Arguments... arguments) {
    if (call<Result>(library_, name, component_, arguments...) != Result::ok) {
      throw std::runtime_error(std::string(name) + " failed");
    }
  }

  HMODULE library_;
  Component component_;
  double time_ = 0.0;
};

void run(HMODULE library, const char* guid, const char* resources) {
  Unit unit(library, guid, resources);
  Unit twin(library, guid, resources);
  std::mt19937 random(std::random_device{}());
  std::normal_distribution<double> noise(0.0, 0.1);
  double level = 0.0;
  int equal_watermarks = 0;
  for (int step = 0; step < 2000; ++step) {
    const double watermark = unit.step(level);
    if (twin.step(level) == watermark) ++equal_watermarks;
    level = 0.5 * level + watermark + noise(random);
  }
  std::printf("live: status %d\n", unit.status());
  std::printf("twin: %d equal watermarks\n", equal_watermarks);
  for (int step = 0; step < 200; ++step) {
    unit.step(level);
    level = 0.5 * level + twin.step(level) + noise(random);
  }
  std::printf("replayed: status %d\n", unit.status());
}

}  // namespace
}  // namespace physmark::fmi

int main(int argc, char** argv) try {
  if (argc != 4) return 2;
  HMODULE library = LoadLibraryA(argv[1]);
  if (library == nullptr) throw std::runtime_error("The DLL cannot be loaded");
  physmark::fmi::run(library, argv[2], argv[3]);
  return FreeLibrary(library) != 0 ? 0 : 1;
} catch (const std::exception& error) {
  std::puts(error.what());
  return 1;
}
