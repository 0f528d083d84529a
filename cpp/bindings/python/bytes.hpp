#pragma once

#include <pybind11/pybind11.h>

#include <cstddef>
#include <span>
#include <string_view>

namespace physmark::detail {

namespace py = pybind11;

inline std::span<const std::byte> view_bytes(const py::bytes& bytes) {
  const std::string_view characters = bytes;
  return std::as_bytes(std::span(characters));
}

inline py::bytes copy_bytes(std::span<const std::byte> bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

}  // namespace physmark::detail
