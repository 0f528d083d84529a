#include "physmark/guard.hpp"

#include <algorithm>
#include <cstddef>
#include <optional>
#include <span>
#include <stdexcept>
#include <vector>

#include "handle.hpp"
#include "physmark/physmark.h"
#include "sized_struct.hpp"

namespace physmark::c_api {
namespace {

static_assert(PHYSMARK_AUTO_HOLD == kAutoHold);
static_assert(PHYSMARK_LEARNING == static_cast<int>(Status::learning) &&
              PHYSMARK_WATCHING == static_cast<int>(Status::watching) &&
              PHYSMARK_UNVERIFIED == static_cast<int>(Status::unverified) &&
              PHYSMARK_ALARM == static_cast<int>(Status::alarm) &&
              PHYSMARK_PARTIAL == static_cast<int>(Status::partial));
static_assert(PHYSMARK_REASON_PAUSED == static_cast<int>(Reason::paused) &&
              PHYSMARK_REASON_ECHO_CHANGED == static_cast<int>(Reason::echo_changed));

constexpr std::size_t kLeastGuardOptions = PHYSMARK_END_OF(physmark_guard_options, hold);

physmark_guard_options guard_defaults(std::size_t size) {
  const GuardOptions defaults;
  physmark_guard_options options{};
  options.struct_size = size;
  options.false_alarm_period = defaults.false_alarm_period;
  options.hold = defaults.hold;
  options.max_dead_time = defaults.max_dead_time;
  return options;
}

std::optional<std::vector<std::size_t>> required_of(const physmark_guard_options& options) {
  if (options.required_count > options.n_outputs) {
    throw std::invalid_argument("required_count must be at most n_outputs.");
  }
  if (options.required != nullptr) {
    return std::vector(options.required, options.required + options.required_count);
  }
  if (options.required_count == 0) return std::nullopt;
  throw std::invalid_argument("required is NULL, but required_count is not 0.");
}

GuardOptions converted(const physmark_guard_options& options) {
  const auto one_or_each = [&](const char* name, const double* values, std::size_t count) {
    return option_array(options, name, values, count, count == 1 ? 1 : options.n_inputs);
  };
  const bool tests_gain = options.low_gain != 0.0 || options.high_gain != 0.0;
  return {.n_outputs = options.n_outputs,
          .n_inputs = options.n_inputs,
          .amplitude = one_or_each("amplitude", options.amplitude, options.amplitude_count),
          .budget = options.budget == 0.0 ? std::nullopt : std::optional(options.budget),
          .cost = cost_of(options),
          .false_alarm_period = options.false_alarm_period,
          .seed = optional_seed(options.seed),
          .hold = options.hold,
          .low_limit = one_or_each("low_limit", options.low_limit, options.low_limit_count),
          .high_limit = one_or_each("high_limit", options.high_limit, options.high_limit_count),
          .n_setpoints = options.n_setpoints,
          .target_delay = option_array(options, "target_delay", options.target_delay,
                                       options.target_delay_count,
                                       options.target_delay_count == 1 ? 1 : options.n_outputs),
          .required = required_of(options),
          .patience = options.patience == 0.0 ? std::nullopt : std::optional(options.patience),
          .gain_range = tests_gain ? std::optional(GainRange{options.low_gain, options.high_gain})
                                   : std::nullopt,
          .max_dead_time = options.max_dead_time};
}

physmark_result view_signal(const char* name, const double* values, std::size_t count,
                            std::size_t needed, std::span<const double>& view) noexcept {
  if (count == 0) return PHYSMARK_OK;
  if (const auto error = check_pointers({{name, values}})) return error;
  if (count != needed)
    return refuse({name, "_count is ", count, ", but must be 0 or ", needed, "."});
  view = {values, count};
  return PHYSMARK_OK;
}

physmark_result view_signals(const Guard& guard, const physmark_signals* given, std::size_t size,
                             LoopSignals& signals) noexcept {
  if (const auto error = check_pointers({{"signals", given}})) return error;
  constexpr std::size_t kLeast = PHYSMARK_END_OF(physmark_signals, operating_point_count);
  if (const auto error = check_size<physmark_signals>("size", size, kLeast)) return error;
  const std::size_t p = guard.n_inputs();
  if (const auto error =
          view_signal("command", given->command, given->command_count, p, signals.command))
    return error;
  if (const auto error = view_signal("setpoints", given->setpoints, given->setpoints_count,
                                     guard.n_setpoints(), signals.setpoints))
    return error;
  const std::size_t points = given->operating_point_count;
  return view_signal("operating_point", given->operating_point, points, points == 1 ? 1 : p,
                     signals.operating_point);
}

physmark_result check_input(const physmark_guard* guard, std::size_t input) noexcept {
  const std::size_t p = guard->object.n_inputs();
  return input < p ? PHYSMARK_OK
                   : refuse({"input is ", input, ", but must be from 0 to ", p - 1, "."});
}

physmark_result set_paused(physmark_guard* guard, std::size_t input, bool paused) noexcept {
  if (const auto error = check_pointers({{"guard", guard}})) return error;
  const auto one = input == PHYSMARK_ALL_INPUTS ? std::nullopt : std::optional(input);
  if (const auto error = check_input(guard, one.value_or(0))) return error;
  paused ? guard->object.pause(one) : guard->object.resume(one);
  return PHYSMARK_OK;
}

}  // namespace
}  // namespace physmark::c_api

using namespace physmark::c_api;

physmark_result physmark_guard_options_init(physmark_guard_options* options, size_t size) {
  if (const auto error = check_pointers({{"options", options}})) return error;
  return write_struct(guard_defaults(size), options, size, kLeastGuardOptions);
}

physmark_result physmark_guard_create(const physmark_guard_options* options,
                                      physmark_guard** guard) {
  if (const auto error = clear("guard", guard)) return error;
  if (const auto error = check_pointers({{"options", options}})) return error;
  auto whole = guard_defaults(sizeof *options);
  if (const auto error = read_options(options, whole, kLeastGuardOptions)) return error;
  return translated(PHYSMARK_ERROR_ARGUMENT,
                    [&] { *guard = new physmark_guard{physmark::Guard(converted(whole))}; });
}

physmark_result physmark_guard_checkpoint_size(const physmark_guard* guard, size_t* size) {
  return checkpoint_size("guard", guard, size);
}

physmark_result physmark_guard_save_to(const physmark_guard* guard, void* buffer, size_t capacity,
                                       size_t* size) {
  return save_to("guard", guard, buffer, capacity, size);
}

physmark_result physmark_guard_load_from(const void* buffer, size_t size, physmark_guard** guard) {
  return load_from("guard", buffer, size, guard);
}

void physmark_guard_destroy(physmark_guard* guard) { delete guard; }

physmark_result physmark_guard_step(physmark_guard* guard, const double* y, size_t n_outputs,
                                    double* watermark, size_t n_inputs) {
  return step("guard", guard, y, n_outputs, watermark, n_inputs);
}

physmark_result physmark_guard_observe(physmark_guard* guard, const double* y, size_t n_outputs,
                                       const double* watermark, size_t n_inputs) {
  if (const auto error = check_step("guard", guard, y, n_outputs, watermark, n_inputs)) {
    return error;
  }
  guard->object.observe({y, n_outputs}, {watermark, n_inputs});
  return PHYSMARK_OK;
}

physmark_result physmark_guard_step_with(physmark_guard* guard, const double* y, size_t n_outputs,
                                         double* watermark, size_t n_inputs,
                                         const physmark_signals* signals, size_t size) {
  if (const auto error = check_step("guard", guard, y, n_outputs, watermark, n_inputs))
    return error;
  physmark::LoopSignals viewed;
  if (const auto error = view_signals(guard->object, signals, size, viewed)) return error;
  const auto drawn = guard->object.step({y, n_outputs}, viewed);
  std::copy(drawn.begin(), drawn.end(), watermark);
  return PHYSMARK_OK;
}

physmark_result physmark_guard_observe_with(physmark_guard* guard, const double* y,
                                            size_t n_outputs, const double* watermark,
                                            size_t n_inputs, const physmark_signals* signals,
                                            size_t size) {
  if (const auto error = check_step("guard", guard, y, n_outputs, watermark, n_inputs))
    return error;
  physmark::LoopSignals viewed;
  if (const auto error = view_signals(guard->object, signals, size, viewed)) return error;
  guard->object.observe({y, n_outputs}, {watermark, n_inputs}, viewed);
  return PHYSMARK_OK;
}

physmark_result physmark_guard_pause(physmark_guard* guard, size_t input) {
  return set_paused(guard, input, true);
}

physmark_result physmark_guard_resume(physmark_guard* guard, size_t input) {
  return set_paused(guard, input, false);
}

physmark_result physmark_guard_set_amplitude(physmark_guard* guard, const double* amplitude,
                                             size_t count) {
  if (const auto error = check_pointers({{"guard", guard}})) return error;
  std::span<const double> viewed;
  const std::size_t needed = count == 1 ? 1 : guard->object.n_inputs();
  if (const auto error = view_signal("amplitude", amplitude, count, needed, viewed)) return error;
  return translated(PHYSMARK_ERROR_ARGUMENT, [&] { guard->object.set_amplitude(viewed); });
}

physmark_result physmark_guard_acknowledge(physmark_guard* guard) {
  if (const auto error = check_pointers({{"guard", guard}})) return error;
  guard->object.acknowledge();
  return PHYSMARK_OK;
}

physmark_result physmark_guard_status(const physmark_guard* guard, physmark_status* status) {
  if (const auto error = check_pointers({{"guard", guard}, {"status", status}})) return error;
  *status = static_cast<physmark_status>(guard->object.status());
  return PHYSMARK_OK;
}

physmark_result physmark_guard_get_info(const physmark_guard* guard, physmark_guard_info* info,
                                        size_t size) {
  if (const auto error = check_pointers({{"guard", guard}, {"info", info}})) return error;
  const physmark::Guard& object = guard->object;
  return write_struct({.n_outputs = object.n_outputs(),
                       .n_inputs = object.n_inputs(),
                       .hold = object.hold(),
                       .steps = object.steps(),
                       .skipped = object.skipped(),
                       .attack_start = or_minus_one(object.attack_start()),
                       .score = object.score(),
                       .threshold = object.threshold(),
                       .false_alarm_period = object.false_alarm_period(),
                       .expected_delay = object.expected_delay(),
                       .blind_limit = object.blind_limit(),
                       .n_setpoints = object.n_setpoints(),
                       .reason = static_cast<physmark_reason>(object.reason())},
                      info, size, PHYSMARK_END_OF(physmark_guard_info, blind_limit));
}

physmark_result physmark_guard_channel(const physmark_guard* guard, size_t output,
                                       physmark_channel* channel, size_t size) {
  if (const auto error = check_pointers({{"guard", guard}, {"channel", channel}})) return error;
  const physmark::Guard& object = guard->object;
  if (output >= object.n_outputs()) {
    return refuse({"output is ", output, ", but must be from 0 to ", object.n_outputs() - 1, "."});
  }
  const physmark::Guard::Channel found = object.channel(output);
  return write_struct({.status = static_cast<physmark_status>(found.status),
                       .dead = object.channel_dead(output) ? 1 : 0,
                       .expected_delay = found.expected_delay,
                       .proof_age = found.proof_age,
                       .blind_limit = found.blind_limit,
                       .echo_ratio = object.echo_ratio(output),
                       .reason = static_cast<physmark_reason>(object.channel_reason(output)),
                       .gain = object.gain(output),
                       .amplitude_needed = object.amplitude_needed(output)},
                      channel, size, PHYSMARK_END_OF(physmark_channel, blind_limit));
}

physmark_result physmark_guard_input(const physmark_guard* guard, size_t input,
                                     physmark_input* state, size_t size) {
  if (const auto error = check_pointers({{"guard", guard}, {"state", state}})) return error;
  if (const auto error = check_input(guard, input)) return error;
  const physmark::Guard& object = guard->object;
  return write_struct({.amplitude = object.amplitude()[input],
                       .watermark_rms = object.watermark_rms(input),
                       .watermark_travel = object.watermark_travel(input),
                       .paused = object.paused(input) ? 1 : 0},
                      state, size, PHYSMARK_END_OF(physmark_input, paused));
}

physmark_result physmark_guard_suspect_channels(const physmark_guard* guard, size_t* outputs,
                                                size_t capacity, size_t* count) {
  if (const auto error =
          check_pointers({{"guard", guard}, {"outputs", outputs}, {"count", count}})) {
    return error;
  }
  const auto suspects = guard->object.suspect_channels();
  *count = std::min(capacity, suspects.size());
  std::copy_n(suspects.begin(), *count, outputs);
  return PHYSMARK_OK;
}

physmark_result physmark_guard_uncovered(const physmark_guard* guard, size_t* outputs,
                                         size_t capacity, size_t* count) {
  if (const auto error =
          check_pointers({{"guard", guard}, {"outputs", outputs}, {"count", count}})) {
    return error;
  }
  *count = 0;
  for (size_t output = 0; output < guard->object.n_outputs() && *count < capacity; ++output) {
    if (guard->object.uncovered(output)) outputs[(*count)++] = output;
  }
  return PHYSMARK_OK;
}
