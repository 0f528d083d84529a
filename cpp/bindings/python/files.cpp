#include <pybind11/pybind11.h>

#include <exception>
#include <filesystem>
#include <string>
#include <utility>
#include <vector>

#include "bytes.hpp"
#include "common/atomic_file.hpp"
#include "module.hpp"

namespace physmark::detail {
namespace {

/// OSError picks its subclass, such as FileNotFoundError, by the error number.
void translate_file_error(std::exception_ptr thrown) {
  try {
    std::rethrow_exception(std::move(thrown));
  } catch (const std::filesystem::filesystem_error& error) {
    const py::object name = py::module_::import("os").attr("fsdecode")(py::bytes(error.path1()));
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
    write_file_atomically(path, bytes);
  });
  module.def("read_checkpoint_file", [](const std::string& path) {
    std::vector<std::byte> bytes;
    {
      const py::gil_scoped_release release;
      bytes = read_checkpoint_file(path);
    }
    return copy_bytes(bytes);
  });
}

}  // namespace physmark::detail
