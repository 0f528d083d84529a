# The binary of every FMU. `physmark fmu` adds a model description and the guard's checkpoint.
add_library(physmark_fmu MODULE exports.cpp resources.cpp sampled_guard.cpp)
set_target_properties(physmark_fmu PROPERTIES PREFIX "" OUTPUT_NAME physmark_guard
                                              SUFFIX ${CMAKE_SHARED_LIBRARY_SUFFIX}
                                              UNITY_BUILD ${PHYSMARK_UNITY})
physmark_export_only(physmark_fmu fmi2)
include(static_runtime.cmake)

if(PHYSMARK_PYTHON)
  list(GET PHYSMARK_CORES 0 instruction_set)  # of two cores, the one that runs on any processor
  set(core physmark_${instruction_set})
else()
  set(instruction_set portable)
  if(PHYSMARK_AVX2)
    set(instruction_set avx2)
  endif()
  set(core physmark)
endif()
physmark_link_self_contained(physmark_fmu ${core} ${instruction_set})

add_library(physmark_fmu_check OBJECT EXCLUDE_FROM_ALL processor_check.cpp)
if(instruction_set STREQUAL "avx2")
  target_compile_definitions(physmark_fmu_check PRIVATE PHYSMARK_NEEDS_AVX2)
endif()
get_target_property(runtime physmark_fmu MSVC_RUNTIME_LIBRARY)
if(runtime)
  set_target_properties(physmark_fmu_check PROPERTIES MSVC_RUNTIME_LIBRARY ${runtime})
endif()
target_link_libraries(physmark_fmu PRIVATE physmark_fmu_check)

if(NOT PHYSMARK_PYTHON)  # built only when it is named, as for another system
  set_target_properties(physmark_fmu PROPERTIES EXCLUDE_FROM_ALL ON)
  return()
endif()

include(platform_folders.cmake)
physmark_target_processors(processors)
physmark_fmi_folders(folders ${CMAKE_SYSTEM_NAME} ${CMAKE_SIZEOF_VOID_P} ${processors})

# This folder of the package is laid out as an FMU is.
set(shared_files physmark/_fmu_files)
set(eigen ${PROJECT_SOURCE_DIR}/cpp/third_party/eigen)
foreach(folder IN LISTS folders)
  install(TARGETS physmark_fmu DESTINATION ${shared_files}/binaries/${folder})
endforeach()
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE ${PROJECT_SOURCE_DIR}/NOTICE ${eigen}/COPYING.MPL2
              ${eigen}/COPYING.APACHE
        DESTINATION ${shared_files}/documentation/licenses)
