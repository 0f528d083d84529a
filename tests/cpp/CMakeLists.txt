file(GLOB_RECURSE test_sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.cpp)
list(FILTER test_sources EXCLUDE REGEX "^(main|heap|outside/.*|bindings/fmi_master)\\.cpp$")

add_executable(physmark_tests main.cpp heap.cpp)
if(PHYSMARK_UNITY)
  include(units.cmake)
  physmark_add_test_units(physmark_tests ${test_sources})
else()
  target_sources(physmark_tests PRIVATE ${test_sources})
endif()
target_compile_definitions(physmark_tests PRIVATE $<$<BOOL:${PHYSMARK_SANITIZE}>:PHYSMARK_SANITIZE>)
if(NOT MSVC)  # builds sooner; the library keeps its level
  target_compile_options(physmark_tests PRIVATE $<$<NOT:$<CONFIG:Debug>>:-O1>)
endif()
if(MINGW)  # for heap.cpp
  target_link_options(physmark_tests PRIVATE
                      LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc,--wrap=__imp__aligned_malloc)
endif()
target_include_directories(physmark_tests PRIVATE . ${PROJECT_SOURCE_DIR}/cpp/bindings)
# Some tests include the private headers, so they must be built as the library is.
if(PHYSMARK_AVX2)
  physmark_use_internals(physmark_tests avx2)
else()
  physmark_use_internals(physmark_tests portable)
endif()
find_package(Threads REQUIRED)
target_link_libraries(physmark_tests PRIVATE physmark::physmark Threads::Threads)

foreach(file IN LISTS test_sources)
  cmake_path(REMOVE_EXTENSION file OUTPUT_VARIABLE name)
  add_test(NAME ${name} COMMAND physmark_tests ${name})
endforeach()

if(WIN32)  # elsewhere FMPy runs the FMU
  add_executable(fmi_master bindings/fmi_master.cpp)
  target_include_directories(fmi_master PRIVATE ${PROJECT_SOURCE_DIR}/cpp/bindings)
  add_dependencies(fmi_master physmark_fmu)
endif()
