// The module physmark._cpu. It is built with no instruction-set flags and apart from the cores,
// because merely importing the AVX2 core may run AVX2 code.
#include <Python.h>

#include <array>

#if defined(_MSC_VER) && defined(_M_X64)
#include <intrin.h>
#endif

namespace {

bool runs_avx2_and_fma() {
#if defined(_MSC_VER) && defined(_M_X64)
  constexpr int kFmaXsaveAndAvx = 1 << 12 | 1 << 27 | 1 << 28;  // in ECX of leaf 1
  constexpr int kAvx2 = 1 << 5;                                 // in EBX of leaf 7
  constexpr unsigned kWideRegistersSaved = 0b110;               // in XCR0
  std::array<int, 4> registers{};
  __cpuid(registers.data(), 0);
  if (registers[0] < 7) return false;
  __cpuid(registers.data(), 1);
  if ((registers[2] & kFmaXsaveAndAvx) != kFmaXsaveAndAvx) return false;
  __cpuidex(registers.data(), 7, 0);
  return (registers[1] & kAvx2) != 0 && (_xgetbv(0) & kWideRegistersSaved) == kWideRegistersSaved;
#elif defined(__x86_64__)
  // These also check that the operating system saves the wide registers.
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return false;
#endif
}

PyObject* supports_avx2(PyObject* /*module*/, PyObject* /*arguments*/) {
  return PyBool_FromLong(runs_avx2_and_fma() ? 1 : 0);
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
