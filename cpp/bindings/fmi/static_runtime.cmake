# Links `target` to `core`, in a way that needs no C++ runtime on the importer's computer.
#
# With MSVC that takes /MT, in every object of the binary. The core's other users expect /MD, so
# the FMU gets a copy of the core to itself.
function(physmark_link_self_contained target core instruction_set)
  physmark_embed_runtime(${target})
  physmark_use_internals(${target} ${instruction_set})
  if(NOT MSVC)
    target_link_libraries(${target} PRIVATE ${core})
    return()
  endif()

  set(copy ${target}_core)
  add_library(${copy} STATIC EXCLUDE_FROM_ALL)
  get_target_property(directory ${core} SOURCE_DIR)
  get_target_property(sources ${core} SOURCES)
  foreach(source IN LISTS sources)
    cmake_path(ABSOLUTE_PATH source BASE_DIRECTORY ${directory})
    target_sources(${copy} PRIVATE ${source})
    get_source_file_property(group ${source} TARGET_DIRECTORY ${core} UNITY_GROUP)
    set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
  endforeach()
  set_target_properties(${copy} PROPERTIES UNITY_BUILD ${PHYSMARK_UNITY} UNITY_BUILD_MODE GROUP)

  get_target_property(system_libraries ${core} LINK_LIBRARIES)
  target_link_libraries(${copy} PRIVATE ${system_libraries})
  target_include_directories(${copy} PUBLIC ${directory}/include)
  physmark_use_internals(${copy} ${instruction_set})
  target_link_libraries(${target} PRIVATE ${copy})
  set_target_properties(${target} ${copy} PROPERTIES MSVC_RUNTIME_LIBRARY
                                                     "MultiThreaded$<$<CONFIG:Debug>:Debug>")
endfunction()
