#include "errors.hpp"

#include <new>
#include <stdexcept>

#include "system/last_error.hpp"

namespace physmark::c_api {

physmark_result report(physmark_result code, detail::TextParts message) noexcept {
  detail::write_text(message, detail::last_error());
  return code;
}

physmark_result check_pointers(std::initializer_list<NamedPointer> arguments) noexcept {
  for (const auto& [name, pointer] : arguments) {
    if (pointer == nullptr) return refuse({name, " is a null pointer."});
  }
  return PHYSMARK_OK;
}

physmark_result report_exception(physmark_result invalid) noexcept {
  try {
    throw;
  } catch (const std::invalid_argument& error) {
    return report(invalid, {error.what()});
  } catch (const std::bad_alloc&) {
    return report(PHYSMARK_ERROR_MEMORY, {"There is not enough memory."});
  } catch (const std::exception& error) {
    return report(PHYSMARK_ERROR_OTHER, {error.what()});
  } catch (...) {
    return report(PHYSMARK_ERROR_OTHER, {"An exception of unknown type was thrown."});
  }
}

}  // namespace physmark::c_api

const char* physmark_last_error() { return physmark::detail::last_error().data(); }
