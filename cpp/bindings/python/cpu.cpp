// The module physmark._cpu. It is built with no instruction-set flags and apart from the cores,
// because merely importing the AVX2 core may run AVX2 code.
#include <Python.h>

#include <array>

namespace {

PyObject* supports_avx2(PyObject* /*module*/, PyObject* /*arguments*/) {
#ifdef __x86_64__
  // These also check that the operating system saves the wide registers.
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) Py_RETURN_TRUE;
#endif
  Py_RETURN_FALSE;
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
