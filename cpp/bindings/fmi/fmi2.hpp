#pragma once

#include <cstddef>

// The types of the FMI 2.0 calling interface, written from sections 2.1 and 4.2 of the standard.
// Its Real is a double, its Integer and Boolean an int, and its String UTF-8.
namespace physmark::fmi {

using Component = void*;
using State = void*;
using ValueReference = unsigned int;

enum class Result : int { ok = 0, warning = 1, discard = 2, error = 3 };
enum class Interface : int { model_exchange = 0, co_simulation = 1 };
/// Which status a master asks for. This unit has none to give.
using Question = int;

struct Callbacks {
  /// `message` is a format for printf.
  void (*log)(void* environment, const char* instance, Result result, const char* category,
              const char* message, ...);
  void* (*allocate)(std::size_t count, std::size_t size);
  void (*release)(void* block);
  void (*step_finished)(void* environment, Result result);
  void* environment;
};

}  // namespace physmark::fmi

#ifdef _WIN32
#define PHYSMARK_FMI_EXPORT extern "C" __declspec(dllexport)
#else
#define PHYSMARK_FMI_EXPORT extern "C" __attribute__((visibility("default")))
#endif
