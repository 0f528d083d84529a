# The binary of every FMU. `physmark fmu` adds a model description and the guard's checkpoint.
add_library(physmark_fmu MODULE exports.cpp resources.cpp sampled_guard.cpp)
set_target_properties(physmark_fmu PROPERTIES PREFIX "" OUTPUT_NAME physmark_guard
                                              SUFFIX ${CMAKE_SHARED_LIBRARY_SUFFIX}
                                              UNITY_BUILD ${PHYSMARK_UNITY})
physmark_export_only(physmark_fmu fmi2)
physmark_embed_runtime(physmark_fmu)

if(NOT PHYSMARK_PYTHON)  # built only when it is named, as for another system
  set_target_properties(physmark_fmu PROPERTIES EXCLUDE_FROM_ALL ON)
  target_link_libraries(physmark_fmu PRIVATE physmark)
  if(PHYSMARK_AVX2)
    physmark_use_internals(physmark_fmu avx2)
  else()
    physmark_use_internals(physmark_fmu portable)
  endif()
  return()
endif()

# An FMU is passed on to other computers, so it takes the core that runs on any processor.
target_link_libraries(physmark_fmu PRIVATE physmark_portable)
physmark_use_internals(physmark_fmu portable)

if(WIN32)
  set(system win)
else()
  string(TOLOWER ${CMAKE_SYSTEM_NAME} system)
endif()
math(EXPR bits "8 * ${CMAKE_SIZEOF_VOID_P}")

# This folder of the package is laid out as an FMU is.
set(shared_files physmark/_fmu_files)
set(eigen ${PROJECT_SOURCE_DIR}/cpp/third_party/eigen)
install(TARGETS physmark_fmu DESTINATION ${shared_files}/binaries/${system}${bits})
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE ${PROJECT_SOURCE_DIR}/NOTICE ${eigen}/COPYING.MPL2
              ${eigen}/COPYING.APACHE
        DESTINATION ${shared_files}/documentation/licenses)
