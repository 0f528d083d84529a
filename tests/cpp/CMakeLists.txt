set(test_files allocations fuzz guard_fit public_api random_source)

list(TRANSFORM test_files APPEND .cpp OUTPUT_VARIABLE test_sources)
add_executable(physmark_tests main.cpp heap.cpp ${test_sources})
target_compile_definitions(physmark_tests PRIVATE $<$<BOOL:${PHYSMARK_SANITIZE}>:PHYSMARK_SANITIZE>)
target_compile_options(physmark_tests PRIVATE -O1)  # builds sooner; the library keeps its own level
# guard_fit.cpp includes the private headers, so it must be built as the library is.
if(PHYSMARK_AVX2)
  physmark_use_internals(physmark_tests avx2)
else()
  physmark_use_internals(physmark_tests portable)
endif()
find_package(Threads REQUIRED)
target_link_libraries(physmark_tests PRIVATE physmark::physmark Threads::Threads)

foreach(name IN LISTS test_files)
  add_test(NAME ${name} COMMAND physmark_tests ${name})
endforeach()
