#include <filesystem>
#include <string>

#include "handle.hpp"
#include "physmark/physmark.h"

namespace physmark::c_api {
namespace {

/// As `translated`, for an action on the file at a UTF-8 path.
template <class Action>
physmark_result on_file(const char* path, physmark_result invalid, const Action& action) noexcept {
  if (const auto error = check_pointers({{"path", path}})) return error;
  try {
    const std::string_view bytes(path);
    action(std::filesystem::path(std::u8string(bytes.begin(), bytes.end())));
    return PHYSMARK_OK;
  } catch (const std::filesystem::filesystem_error& error) {
    return report(PHYSMARK_ERROR_FILE, {error.what()});
  } catch (...) {
    return report_exception(invalid);
  }
}

template <class Handle>
physmark_result load(const char* name, const char* path, Handle** handle) {
  if (const auto error = clear(name, handle)) return error;
  return on_file(path, PHYSMARK_ERROR_CHECKPOINT, [&](const std::filesystem::path& file) {
    *handle = new Handle{decltype(Handle::object)::load(file)};
  });
}

template <class Handle>
physmark_result save(const char* name, const Handle* handle, const char* path) noexcept {
  if (const auto error = check_pointers({{name, handle}})) return error;
  return on_file(path, PHYSMARK_ERROR_ARGUMENT,
                 [&](const std::filesystem::path& file) { handle->object.save(file); });
}

}  // namespace
}  // namespace physmark::c_api

physmark_result physmark_guard_load(const char* path, physmark_guard** guard) {
  return physmark::c_api::load("guard", path, guard);
}

physmark_result physmark_guard_save(const physmark_guard* guard, const char* path) {
  return physmark::c_api::save("guard", guard, path);
}

physmark_result physmark_learner_load(const char* path, physmark_learner** learner) {
  return physmark::c_api::load("learner", path, learner);
}

physmark_result physmark_learner_save(const physmark_learner* learner, const char* path) {
  return physmark::c_api::save("learner", learner, path);
}
