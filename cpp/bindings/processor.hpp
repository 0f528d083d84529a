#pragma once

#if defined(_MSC_VER) && defined(_M_X64)
#include <intrin.h>

#include <array>
#endif

namespace physmark::detail {

inline bool runs_avx2_and_fma() {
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

}  // namespace physmark::detail
