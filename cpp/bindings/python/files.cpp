#include <pybind11/pybind11.h>

#include <exception>
#include <filesystem>
#include <string>
#include <system_error>
#include <utility>
#include <vector>

#include "bytes.hpp"
#include "common/atomic_file.hpp"
#include "module.hpp"

namespace physmark::detail {
namespace {

/// Python's os.fsencode gives UTF-8 on Windows, and elsewhere the bytes that the system takes.
std::filesystem::path decoded(const std::string& path) {
#ifdef _WIN32
  return std::u8string(path.begin(), path.end());
#else
  return path;
#endif
}

py::object name_of(const std::filesystem::path& path) {
#ifdef _WIN32
  return py::cast(path.native());
#else
  return py::module_::import("os").attr("fsdecode")(py::bytes(path));
#endif
}

/// OSError picks its subclass, such as FileNotFoundError, by the error number.
void translate_file_error(std::exception_ptr thrown) {
  try {
    std::rethrow_exception(std::move(thrown));
  } catch (const std::filesystem::filesystem_error& error) {
    const py::object name = name_of(error.path1());
#ifdef _WIN32
    if (error.code().category() == std::system_category()) {
      PyErr_SetExcFromWindowsErrWithFilenameObject(PyExc_OSError, error.code().value(), name.ptr());
      return;
    }
#endif
    py::set_error(PyExc_OSError,
                  py::make_tuple(error.code().value(), error.code().message(), name));
  }
}

}  // namespace

void bind_files(py::module_& module) {
  py::register_local_exception_translator(translate_file_error);

  module.def("write_file_atomically", [](const std::string& path, const py::bytes& contents) {
    const auto bytes = view_bytes(contents);
    const py::gil_scoped_release release;
    write_file_atomically(decoded(path), bytes);
  });
  module.def("read_checkpoint_file", [](const std::string& path) {
    std::vector<std::byte> bytes;
    {
      const py::gil_scoped_release release;
      bytes = read_checkpoint_file(decoded(path));
    }
    return copy_bytes(bytes);
  });
}

}  // namespace physmark::detail
