# The binary of every FMU. `physmark fmu` adds a model description and the guard's checkpoint.
add_library(physmark_fmu MODULE exports.cpp resources.cpp sampled_guard.cpp)
set_target_properties(physmark_fmu PROPERTIES PREFIX "" OUTPUT_NAME physmark_guard
                                              SUFFIX ${CMAKE_SHARED_LIBRARY_SUFFIX}
                                              UNITY_BUILD ${PHYSMARK_UNITY})
physmark_export_only(physmark_fmu fmi2)
include(static_runtime.cmake)

if(NOT PHYSMARK_PYTHON)  # built only when it is named, as for another system
  set_target_properties(physmark_fmu PROPERTIES EXCLUDE_FROM_ALL ON)
  if(PHYSMARK_AVX2)
    physmark_link_self_contained(physmark_fmu physmark avx2)
  else()
    physmark_link_self_contained(physmark_fmu physmark portable)
  endif()
  return()
endif()

# An FMU is passed on to other computers, so it takes the core that runs on any processor.
physmark_link_self_contained(physmark_fmu physmark_portable portable)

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
