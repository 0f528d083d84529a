#pragma once

#include <array>

namespace physmark::detail {

using ErrorText = std::array<char, 1024>;

/// Where the C API keeps its latest message: one for each thread, on a system that has threads.
ErrorText& last_error() noexcept;

}  // namespace physmark::detail
