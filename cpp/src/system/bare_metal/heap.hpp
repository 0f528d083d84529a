#pragma once

#include <cstddef>

namespace physmark::detail {

/// The bytes that malloc has handed out, with its headers.
std::size_t heap_in_use() noexcept;

}  // namespace physmark::detail
