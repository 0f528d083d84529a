#include "system/last_error.hpp"

namespace physmark::detail {

ErrorText& last_error() noexcept {
  static ErrorText text{};
  return text;
}

}  // namespace physmark::detail
