// The functions of an FMI 2.0 co-simulation unit. An importer looks up all of them, even those that
// the model description says are not offered.
#include <exception>
#include <filesystem>
#include <stdexcept>
#include <string>

#include "fmi2.hpp"
#include "instantiate.hpp"
#include "logger.hpp"
#include "resources.hpp"
#include "sampled_guard.hpp"

namespace physmark::fmi {
namespace {

struct Instance {
  std::string name;
  Callbacks callbacks;
  std::filesystem::path resources;
  double period;
  SampledGuard guard;
  bool warned_of_long_steps = false;
};

/// Runs `action` on the instance. No exception may reach the importer.
template <class Action>
Result with(Component component, const Action& action) noexcept {
  if (component == nullptr) return Result::error;
  Instance& instance = *static_cast<Instance*>(component);
  try {
    action(instance);
    return Result::ok;
  } catch (const std::exception& error) {
    log(instance.callbacks, instance.name.c_str(), Result::error, error.what());
    return Result::error;
  }
}

Result nothing_to_do(Component component) noexcept {
  return component == nullptr ? Result::error : Result::ok;
}

Result not_offered(Component component, const char* what) noexcept {
  return with(component, [what](Instance&) {
    throw std::logic_error("This FMU does not offer " + std::string(what) + ".");
  });
}

/// A guard that was set back would repeat its watermark.
Result no_state(Component component) noexcept {
  return not_offered(component, "to save or restore its state");
}

/// The standard's answer to a question about an asynchronous or a discarded step.
Result no_answer(Component component) noexcept {
  return component == nullptr ? Result::error : Result::discard;
}

template <class Value, class Action>
Result for_each_variable(Component component, const ValueReference* references, std::size_t count,
                         Value* values, const Action& action) noexcept {
  return with(component, [&](Instance& instance) {
    if (count > 0 && (references == nullptr || values == nullptr)) {
      throw std::invalid_argument("The references or the values are a null pointer.");
    }
    for (std::size_t i = 0; i < count; ++i) action(instance.guard, references[i], values[i]);
  });
}

template <class Value>
Result get(Component component, const ValueReference* references, std::size_t count, Value* values,
           Value (SampledGuard::*read)(ValueReference) const) noexcept {
  return for_each_variable(component, references, count, values,
                           [read](const SampledGuard& guard, ValueReference reference,
                                  Value& value) { value = (guard.*read)(reference); });
}

template <class Value>
Result set(Component component, const ValueReference* references, std::size_t count,
           const Value* values, void (SampledGuard::*write)(ValueReference, Value)) noexcept {
  return for_each_variable(component, references, count, values,
                           [write](SampledGuard& guard, ValueReference reference, Value value) {
                             (guard.*write)(reference, value);
                           });
}

/// For a kind of variable that the unit has none of. An empty list is no error.
Result none_of_kind(Component component, const ValueReference* references, std::size_t count,
                    const char* kind) noexcept {
  return for_each_variable(component, references, count, references,
                           [kind](SampledGuard&, ValueReference reference, ValueReference) {
                             refuse_reference(reference, kind);
                           });
}

}  // namespace

Component instantiate(const char* name, Interface kind, const char* guid, const char* resources_uri,
                      const Callbacks* callbacks) noexcept {
  const Callbacks given = callbacks == nullptr ? Callbacks{} : *callbacks;
  try {
    if (kind != Interface::co_simulation) {
      throw std::invalid_argument("This FMU is for co-simulation, and not for model exchange.");
    }
    if (guid == nullptr || resources_uri == nullptr) {
      throw std::invalid_argument("The GUID or the location of the resources is a null pointer.");
    }
    const std::filesystem::path resources = find_resources(resources_uri, guid);
    const double period = read_period(resources, guid);
    return new Instance{name, given, resources, period, {read_guard(resources), period}};
  } catch (const std::exception& error) {
    log(given, name, Result::error, error.what());
    return nullptr;
  }
}

// NOLINTBEGIN(readability-identifier-naming): the standard's names

PHYSMARK_FMI_EXPORT const char* fmi2GetTypesPlatform() { return "default"; }
PHYSMARK_FMI_EXPORT const char* fmi2GetVersion() { return "2.0"; }

PHYSMARK_FMI_EXPORT void fmi2FreeInstance(Component component) {
  delete static_cast<Instance*>(component);
}

PHYSMARK_FMI_EXPORT Result fmi2Reset(Component component) {
  return with(component, [](Instance& instance) {
    instance.guard = {read_guard(instance.resources), instance.period};
    instance.warned_of_long_steps = false;
  });
}

PHYSMARK_FMI_EXPORT Result fmi2DoStep(Component component, double time, double step,
                                      int /*never_set_back*/) {
  const Result result = with(component, [&](Instance& instance) {
    if (instance.guard.advance(time, step) <= 1 || instance.warned_of_long_steps) return;
    instance.warned_of_long_steps = true;
    // The step still returns OK, since some masters stop at anything else.
    log(instance.callbacks, instance.name.c_str(), Result::warning,
        "A communication step is longer than the guard's period, so the guard misses readings and "
        "catches a replay later. Shorten the step, or make the FMU with a longer --dt.");
  });
  if (component != nullptr) {
    // Also after a step that failed, or a master that waits for this call would wait for ever.
    const Callbacks& callbacks = static_cast<Instance*>(component)->callbacks;
    if (callbacks.step_finished != nullptr) callbacks.step_finished(callbacks.environment, result);
  }
  return result;
}

PHYSMARK_FMI_EXPORT Result fmi2GetReal(Component component, const ValueReference* references,
                                       std::size_t count, double* values) {
  return get(component, references, count, values, &SampledGuard::real);
}
PHYSMARK_FMI_EXPORT Result fmi2GetInteger(Component component, const ValueReference* references,
                                          std::size_t count, int* values) {
  return get(component, references, count, values, &SampledGuard::integer);
}
PHYSMARK_FMI_EXPORT Result fmi2GetBoolean(Component component, const ValueReference* references,
                                          std::size_t count, int* values) {
  return get(component, references, count, values, &SampledGuard::boolean);
}
PHYSMARK_FMI_EXPORT Result fmi2GetString(Component component, const ValueReference* references,
                                         std::size_t count, const char** /*values*/) {
  return none_of_kind(component, references, count, "String variable");
}

PHYSMARK_FMI_EXPORT Result fmi2SetReal(Component component, const ValueReference* references,
                                       std::size_t count, const double* values) {
  return set(component, references, count, values, &SampledGuard::set_real);
}
PHYSMARK_FMI_EXPORT Result fmi2SetInteger(Component component, const ValueReference* references,
                                          std::size_t count, const int* /*values*/) {
  return none_of_kind(component, references, count, "Integer input");
}
PHYSMARK_FMI_EXPORT Result fmi2SetBoolean(Component component, const ValueReference* references,
                                          std::size_t count, const int* values) {
  return set(component, references, count, values, &SampledGuard::set_boolean);
}
PHYSMARK_FMI_EXPORT Result fmi2SetString(Component component, const ValueReference* references,
                                         std::size_t count, const char* const* /*values*/) {
  return none_of_kind(component, references, count, "String input");
}

// The guard is ready once it is instantiated, starts its clock at the first step, and logs nothing
// but errors and warnings.

PHYSMARK_FMI_EXPORT Result fmi2SetDebugLogging(Component component, int, std::size_t,
                                               const char* const*) {
  return nothing_to_do(component);
}
PHYSMARK_FMI_EXPORT Result fmi2SetupExperiment(Component component, int, double, double, int,
                                               double) {
  return nothing_to_do(component);
}
PHYSMARK_FMI_EXPORT Result fmi2EnterInitializationMode(Component component) {
  return nothing_to_do(component);
}
PHYSMARK_FMI_EXPORT Result fmi2ExitInitializationMode(Component component) {
  return nothing_to_do(component);
}
PHYSMARK_FMI_EXPORT Result fmi2Terminate(Component component) { return nothing_to_do(component); }

PHYSMARK_FMI_EXPORT Result fmi2GetStatus(Component component, Question, Result*) {
  return no_answer(component);
}
PHYSMARK_FMI_EXPORT Result fmi2GetRealStatus(Component component, Question, double*) {
  return no_answer(component);
}
PHYSMARK_FMI_EXPORT Result fmi2GetIntegerStatus(Component component, Question, int*) {
  return no_answer(component);
}
PHYSMARK_FMI_EXPORT Result fmi2GetBooleanStatus(Component component, Question, int*) {
  return no_answer(component);
}
PHYSMARK_FMI_EXPORT Result fmi2GetStringStatus(Component component, Question, const char**) {
  return no_answer(component);
}

PHYSMARK_FMI_EXPORT Result fmi2GetFMUstate(Component component, State*) {
  return no_state(component);
}
PHYSMARK_FMI_EXPORT Result fmi2SetFMUstate(Component component, State) {
  return no_state(component);
}
PHYSMARK_FMI_EXPORT Result fmi2FreeFMUstate(Component component, State*) {
  return no_state(component);
}
PHYSMARK_FMI_EXPORT Result fmi2SerializedFMUstateSize(Component component, State, std::size_t*) {
  return no_state(component);
}
PHYSMARK_FMI_EXPORT Result fmi2SerializeFMUstate(Component component, State, char*, std::size_t) {
  return no_state(component);
}
PHYSMARK_FMI_EXPORT Result fmi2DeSerializeFMUstate(Component component, const char*, std::size_t,
                                                   State*) {
  return no_state(component);
}

PHYSMARK_FMI_EXPORT Result fmi2GetDirectionalDerivative(Component component, const ValueReference*,
                                                        std::size_t, const ValueReference*,
                                                        std::size_t, const double*, double*) {
  return not_offered(component, "derivatives");
}
PHYSMARK_FMI_EXPORT Result fmi2SetRealInputDerivatives(Component component, const ValueReference*,
                                                       std::size_t, const int*, const double*) {
  return not_offered(component, "derivatives");
}
PHYSMARK_FMI_EXPORT Result fmi2GetRealOutputDerivatives(Component component, const ValueReference*,
                                                        std::size_t, const int*, double*) {
  return not_offered(component, "derivatives");
}
PHYSMARK_FMI_EXPORT Result fmi2CancelStep(Component component) {
  return not_offered(component, "asynchronous steps");
}

// NOLINTEND(readability-identifier-naming)

}  // namespace physmark::fmi
