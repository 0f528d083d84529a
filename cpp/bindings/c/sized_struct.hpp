#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>

#include "errors.hpp"

/// The size of a struct that ends with this field.
#define PHYSMARK_END_OF(Struct, field) (offsetof(Struct, field) + sizeof(Struct::field))

// Structs that grow at the end. The caller gives the size that it was compiled with, which may be
// that of an older or a newer header, and only so many bytes are touched.
//
// A new option must be off when it is zero, and must not lie in what was padding.
namespace physmark::c_api {

/// More than any struct will grow to. A larger size is taken for an uninitialised one.
inline constexpr std::size_t kLargestStruct = 1024;

/// `least` is the struct's size in the first version that had it, and never changes.
template <class Struct>
physmark_result check_size(const char* name, std::size_t size, std::size_t least) noexcept {
  if (size >= least && size <= kLargestStruct && size % alignof(Struct) == 0) return PHYSMARK_OK;
  return refuse({name, " is ", size, ", but must be the size of the struct: ", sizeof(Struct),
                 " bytes in this version."});
}

/// Fields that this version does not know become zero.
template <class Struct>
physmark_result write_struct(const Struct& value, Struct* target, std::size_t size,
                             std::size_t least) noexcept {
  if (const auto error = check_size<Struct>("size", size, least)) return error;
  std::memset(target, 0, size);
  std::memcpy(target, &value, std::min(size, sizeof value));
  return PHYSMARK_OK;
}

/// Lays `given` over `options`, which holds the defaults for the fields that the caller lacks.
template <class Options>
physmark_result read_options(const Options* given, Options& options, std::size_t least) noexcept {
  constexpr const char* kName = "options.struct_size";
  const std::size_t size = given->struct_size;
  if (size == 0) return refuse({kName, " is 0. Start with the options_init function."});
  if (const auto error = check_size<Options>(kName, size, least)) return error;
  const std::size_t known = std::min(size, sizeof options);
  const auto* bytes = reinterpret_cast<const unsigned char*>(given);
  if (std::any_of(bytes + known, bytes + size, [](unsigned char byte) { return byte != 0; })) {
    return refuse({"options sets a field of a newer physmark, but this library is version ",
                   physmark_version(), "."});
  }
  std::memcpy(&options, given, known);
  return PHYSMARK_OK;
}

}  // namespace physmark::c_api
