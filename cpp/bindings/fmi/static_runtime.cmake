# Has `copy` compile the sources of `original`, with those of any object library in it.
function(physmark_copy_sources copy original)
  get_target_property(directory ${original} SOURCE_DIR)
  get_target_property(sources ${original} SOURCES)
  foreach(source IN LISTS sources)
    if(source MATCHES "TARGET_OBJECTS:(.+)>")
      physmark_copy_sources(${copy} ${CMAKE_MATCH_1})
      continue()
    endif()
    cmake_path(ABSOLUTE_PATH source BASE_DIRECTORY ${directory})
    target_sources(${copy} PRIVATE ${source})
    get_source_file_property(group ${source} TARGET_DIRECTORY ${original} UNITY_GROUP)
    if(group)
      set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
    endif()
  endforeach()
endfunction()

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
  physmark_copy_sources(${copy} ${core})
  set_target_properties(${copy} PROPERTIES UNITY_BUILD ${PHYSMARK_UNITY} UNITY_BUILD_MODE GROUP)

  get_target_property(system_libraries ${core} LINK_LIBRARIES)
  target_link_libraries(${copy} PRIVATE ${system_libraries})
  target_include_directories(${copy} PUBLIC ${PROJECT_SOURCE_DIR}/cpp/include)
  physmark_use_internals(${copy} ${instruction_set})
  target_link_libraries(${target} PRIVATE ${copy})
  set_target_properties(${target} ${copy} PROPERTIES MSVC_RUNTIME_LIBRARY
                                                     "MultiThreaded$<$<CONFIG:Debug>:Debug>")
endfunction()
