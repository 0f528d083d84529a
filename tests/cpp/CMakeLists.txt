file(GLOB_RECURSE test_sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.cpp)
list(FILTER test_sources EXCLUDE REGEX "^(main|heap|outside/.*|bindings/fmi_master)\\.cpp$")

add_executable(physmark_tests main.cpp heap.cpp ${test_sources})
target_compile_definitions(physmark_tests PRIVATE $<$<BOOL:${PHYSMARK_SANITIZE}>:PHYSMARK_SANITIZE>)
if(NOT MSVC)
  target_compile_options(physmark_tests PRIVATE -O1)  # builds sooner; the library keeps its level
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
  get_filename_component(name ${file} NAME_WE)
  add_test(NAME ${name} COMMAND physmark_tests ${name})
endforeach()

if(WIN32)  # elsewhere FMPy runs the FMU
  add_executable(fmi_master bindings/fmi_master.cpp)
  target_include_directories(fmi_master PRIVATE ${PROJECT_SOURCE_DIR}/cpp/bindings)
  add_dependencies(fmi_master physmark_fmu)
endif()
