// For posix/ and windows/ alike.
#include "system/last_error.hpp"

namespace physmark::detail {

ErrorText& last_error() noexcept {
  thread_local ErrorText text{};
  return text;
}

}  // namespace physmark::detail
