# Sets `variable` to the sources under the given directories of src/.
function(physmark_find_sources variable)
  list(TRANSFORM ARGN REPLACE "(.+)" "src/\\1/*.cpp" OUTPUT_VARIABLE patterns)
  file(GLOB_RECURSE found CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} ${patterns})
  set(${variable} ${found} PARENT_SCOPE)
endfunction()

physmark_find_sources(library_sources common learner guard)

# Learner::check runs seldom, and is mostly Eigen's templates. Less optimisation shortens the build.
physmark_find_sources(seldom_run_sources learner/check)
list(REMOVE_ITEM library_sources ${seldom_run_sources})

if(PHYSMARK_BARE_METAL)
  list(FILTER library_sources EXCLUDE REGEX "_file\\.cpp$")
  physmark_find_sources(system_sources system/bare_metal)
elseif(WIN32)
  physmark_find_sources(system_sources system/windows)
  list(APPEND system_sources src/system/last_error.cpp)
  set(system_libraries advapi32 bcrypt)
else()
  physmark_find_sources(system_sources system/posix)
  list(APPEND system_sources src/system/last_error.cpp)
  find_package(Threads REQUIRED)
  set(system_libraries Threads::Threads)  # for pthread_atfork
endif()
list(APPEND library_sources ${system_sources})

# Only the Python package uses these.
physmark_find_sources(simulation_sources detector simulation)

function(physmark_add_core target instruction_set)
  add_library(${target}_seldom_run OBJECT ${seldom_run_sources})
  target_include_directories(${target}_seldom_run PRIVATE include)
  target_compile_options(${target}_seldom_run PRIVATE $<$<NOT:$<BOOL:${MSVC}>>:-O1>)
  physmark_use_internals(${target}_seldom_run ${instruction_set})
  set_target_properties(${target}_seldom_run PROPERTIES UNITY_BUILD ${PHYSMARK_UNITY}
                                                        UNITY_BUILD_BATCH_SIZE 0)

  add_library(${target} STATIC ${ARGN} $<TARGET_OBJECTS:${target}_seldom_run>)
  target_compile_features(${target} PUBLIC cxx_std_20)
  target_include_directories(${target} PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                                              $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  target_link_libraries(${target} PRIVATE ${system_libraries})
  physmark_use_internals(${target} ${instruction_set})

  set_target_properties(${target} PROPERTIES UNITY_BUILD ${PHYSMARK_UNITY} UNITY_BUILD_MODE GROUP)
  foreach(source IN LISTS ARGN)
    string(REGEX REPLACE "^src/([^/]+)/.*" "\\1" directory ${source})
    # The small directories share a unit, and with it the parsing of Eigen.
    string(REGEX REPLACE "^(detector|simulation)$" common directory ${directory})
    set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${directory})
  endforeach()
endfunction()

if(PHYSMARK_PYTHON)
  foreach(instruction_set IN LISTS PHYSMARK_CORES)
    physmark_add_core(physmark_${instruction_set} ${instruction_set} ${library_sources}
                      ${simulation_sources})
  endforeach()
else()
  if(PHYSMARK_AVX2)
    physmark_add_core(physmark avx2 ${library_sources})
  else()
    physmark_add_core(physmark portable ${library_sources})
  endif()
  add_library(physmark::physmark ALIAS physmark)
  if(PHYSMARK_BARE_METAL)
    target_compile_definitions(physmark INTERFACE PHYSMARK_BARE_METAL)
    target_link_options(physmark INTERFACE LINKER:--gc-sections)
  endif()
endif()
