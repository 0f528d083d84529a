#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "errors.hpp"
#include "physmark/physmark.hpp"

// NOLINTBEGIN(readability-identifier-naming): C's names
struct physmark_guard {
  physmark::Guard object;
};

struct physmark_learner {
  physmark::Learner object;
};
// NOLINTEND(readability-identifier-naming)

// What the guard's and the learner's functions share. A Handle has one member, `object`, and `name`
// is what the C header calls that argument.
namespace physmark::c_api {

inline std::optional<std::uint64_t> optional_seed(const std::uint64_t* seed) {
  return seed == nullptr ? std::nullopt : std::optional(*seed);
}

inline std::int64_t or_minus_one(std::optional<std::uint64_t> steps) {
  return steps ? static_cast<std::int64_t>(*steps) : -1;
}

/// Copies an array among the options. A wrong count is refused before anything is read, which the
/// C++ constructor would do too late.
template <class Options>
std::vector<double> option_array(const Options& options, const char* name, const double* values,
                                 std::size_t count, std::size_t needed) {
  // The constructor refuses these sizes, and `needed` means nothing with them.
  if (options.n_outputs < 1 || options.n_outputs > kMaxOutputs) return {};
  if (options.n_inputs < 1 || options.n_inputs > kMaxInputs) return {};
  if (values == nullptr) {
    if (count == 0) return {};
    detail::refuse_argument({name, " is a null pointer, but ", name, "_count is not 0."});
  }
  if (count != needed) {
    detail::refuse_argument(
        {name, "_count is ", count, ", but must be ", needed, " for these sizes."});
  }
  return {values, values + count};
}

template <class Options>
std::vector<double> cost_of(const Options& options) {
  const std::size_t side = options.n_outputs + options.n_inputs;
  return option_array(options, "cost", options.cost, options.cost_count, side * side);
}

/// The first thing that `create` and `load` do, so that a failure leaves a null handle.
template <class Handle>
physmark_result clear(const char* name, Handle** handle) noexcept {
  if (const auto error = check_pointers({{name, static_cast<const void*>(handle)}})) return error;
  *handle = nullptr;
  return PHYSMARK_OK;
}

template <class Handle>
physmark_result checkpoint_size(const char* name, const Handle* handle,
                                std::size_t* size) noexcept {
  if (const auto error = check_pointers({{name, handle}, {"size", size}})) return error;
  return translated(PHYSMARK_ERROR_OTHER, [&] { *size = handle->object.checkpoint_size(); });
}

template <class Handle>
physmark_result save_to(const char* name, const Handle* handle, void* buffer, std::size_t capacity,
                        std::size_t* size) noexcept {
  if (const auto error = check_pointers({{name, handle}, {"buffer", buffer}, {"size", size}})) {
    return error;
  }
  const std::span bytes(static_cast<std::byte*>(buffer), capacity);
  return translated(PHYSMARK_ERROR_ARGUMENT, [&] { *size = handle->object.save_to(bytes); });
}

template <class Handle>
physmark_result load_from(const char* name, const void* buffer, std::size_t size, Handle** handle) {
  if (const auto error = clear(name, handle)) return error;
  if (const auto error = check_pointers({{"buffer", buffer}})) return error;
  const std::span bytes(static_cast<const std::byte*>(buffer), size);
  return translated(PHYSMARK_ERROR_CHECKPOINT,
                    [&] { *handle = new Handle{decltype(Handle::object)::load_from(bytes)}; });
}

template <class Handle>
physmark_result check_step(const char* name, const Handle* handle, const double* y,
                           std::size_t n_outputs, const double* watermark,
                           std::size_t n_inputs) noexcept {
  if (const auto error = check_pointers({{name, handle}, {"y", y}, {"watermark", watermark}})) {
    return error;
  }
  const auto& object = handle->object;
  if (n_outputs != object.n_outputs()) {
    return refuse(
        {"n_outputs is ", n_outputs, ", but the ", name, " has ", object.n_outputs(), "."});
  }
  if (n_inputs != object.n_inputs()) {
    return refuse({"n_inputs is ", n_inputs, ", but the ", name, " has ", object.n_inputs(), "."});
  }
  return PHYSMARK_OK;
}

template <class Handle>
physmark_result step(const char* name, Handle* handle, const double* y, std::size_t n_outputs,
                     double* watermark, std::size_t n_inputs) noexcept {
  if (const auto error = check_step(name, handle, y, n_outputs, watermark, n_inputs)) return error;
  const std::span<const double> drawn = handle->object.step({y, n_outputs});
  std::copy(drawn.begin(), drawn.end(), watermark);
  return PHYSMARK_OK;
}

}  // namespace physmark::c_api
