# These few files are compiled twice, since only the shared library may export them. The core is
# compiled once: the shared library takes it from the static one.
set(c_sources errors.cpp guard.cpp learner.cpp version.cpp)
if(PHYSMARK_BARE_METAL)
  list(APPEND c_sources bare_metal/memory.cpp)
else()
  list(APPEND c_sources files.cpp)
endif()

add_library(physmark_c_objects OBJECT ${c_sources})
target_sources(physmark PRIVATE $<TARGET_OBJECTS:physmark_c_objects>)
set(c_targets physmark_c_objects)

if(NOT PHYSMARK_BARE_METAL)
  # Not libphysmark.so, which -lphysmark would pick in place of the C++ library.
  add_library(physmark_c SHARED ${c_sources})
  add_library(physmark::c ALIAS physmark_c)
  target_compile_definitions(physmark_c PRIVATE PHYSMARK_BUILDING_SHARED)
  target_link_libraries(physmark_c PRIVATE physmark)
  # Structs grow by their size, so the ABI's number changes only if a name is taken away.
  set_target_properties(physmark_c PROPERTIES EXPORT_NAME c VERSION ${PROJECT_VERSION} SOVERSION 0)
  physmark_export_only(physmark_c physmark_)
  if(MINGW)
    physmark_embed_runtime(physmark_c)  # Windows does not come with GCC's
  endif()
  list(APPEND c_targets physmark_c)
endif()

foreach(target IN LISTS c_targets)
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR}/cpp/src)
  target_compile_definitions(${target} PRIVATE PHYSMARK_VERSION="${PROJECT_VERSION}")
  target_include_directories(${target} PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>
                                              $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ${PHYSMARK_UNITY})
endforeach()

# A C compiler that links the static library does not add the C++ runtime by itself.
set(cxx_runtime ${CMAKE_CXX_IMPLICIT_LINK_LIBRARIES})
list(FILTER cxx_runtime INCLUDE REGEX "^(stdc\\+\\+|c\\+\\+|m)$")
if(PHYSMARK_BARE_METAL AND NOT cxx_runtime)  # CMake could link no program to find them
  set(cxx_runtime stdc++ m)
endif()
foreach(library IN LISTS cxx_runtime)
  target_link_libraries(physmark INTERFACE $<$<LINK_LANGUAGE:C>:${library}>)
endforeach()
