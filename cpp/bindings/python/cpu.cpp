// The module physmark._cpu. It is built with no instruction-set flags and apart from the cores,
// because merely importing the AVX2 core may run AVX2 code.
#include <Python.h>

#include <array>

#include "../processor.hpp"

namespace {

PyObject* supports_avx2(PyObject* /*module*/, PyObject* /*arguments*/) {
  return PyBool_FromLong(physmark::detail::runs_avx2_and_fma() ? 1 : 0);
}

}  // namespace

// NOLINTNEXTLINE(bugprone-reserved-identifier,readability-identifier-naming): CPython sets the name
PyMODINIT_FUNC PyInit__cpu() {
  static std::array<PyMethodDef, 2> methods{
      {{"supports_avx2", supports_avx2, METH_NOARGS, "Whether this processor runs AVX2 and FMA."}}};
  static PyModuleDef module{PyModuleDef_HEAD_INIT,
                            "_cpu",
                            nullptr,
                            0,
                            methods.data(),
                            nullptr,
                            nullptr,
                            nullptr,
                            nullptr};
  return PyModuleDef_Init(&module);
}
