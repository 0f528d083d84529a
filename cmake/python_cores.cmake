# Sets PHYSMARK_CORES to the instruction sets that the Python package gets a module for.

include(CheckCXXSourceRuns)

if(NOT PHYSMARK_TARGETS_X86_64)
  set(PHYSMARK_CORES portable)
elseif(PHYSMARK_BOTH_CORES OR CMAKE_CROSSCOMPILING)
  set(PHYSMARK_CORES portable avx2)
else()
  # The same question as the package asks when it is imported.
  check_cxx_source_runs("#include \"${PROJECT_SOURCE_DIR}/cpp/bindings/processor.hpp\"
                         int main() { return physmark::detail::runs_avx2_and_fma() ? 0 : 1; }"
                        PHYSMARK_HOST_RUNS_AVX2)
  if(PHYSMARK_HOST_RUNS_AVX2)
    set(PHYSMARK_CORES avx2)
  else()
    set(PHYSMARK_CORES portable)
  endif()
endif()
