cmake_minimum_required(VERSION 3.21)
project(physmark VERSION 0.3.0 LANGUAGES CXX
        DESCRIPTION "Physical watermarking against replay attacks on control loops")

option(PHYSMARK_PYTHON "Build the Python modules in place of the C++ library" OFF)
option(PHYSMARK_BOTH_CORES "Build both Python cores, and not only the one for this processor" OFF)
option(PHYSMARK_AVX2 "Build the C++ library for processors with AVX2 and FMA" OFF)
option(PHYSMARK_TESTS "Build the C++ tests, the examples and the soak" OFF)
option(PHYSMARK_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
# Most of a file's compile time goes on Eigen's and pybind11's headers, the same in each.
option(PHYSMARK_UNITY "Compile the files of each source directory as one" ON)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

include(GNUInstallDirs)
include(cmake/compiler_settings.cmake)
include(cmake/shared_libraries.cmake)
if(PHYSMARK_PYTHON)
  include(cmake/python_cores.cmake)
endif()
add_subdirectory(cpp)
add_subdirectory(cpp/bindings/fmi)

if(PHYSMARK_PYTHON)
  add_subdirectory(cpp/bindings/python)
else()
  add_subdirectory(cpp/bindings/c)
  include(cmake/install.cmake)
endif()

if(PHYSMARK_TESTS AND NOT PHYSMARK_PYTHON)
  enable_testing()
  add_subdirectory(tests/cpp)
  add_subdirectory(examples)

  add_executable(learner_kernels bench/speed/learner_kernels.cpp)
  target_link_libraries(learner_kernels PRIVATE physmark::physmark)
  if(PHYSMARK_AVX2)
    physmark_use_internals(learner_kernels avx2)
  else()
    physmark_use_internals(learner_kernels portable)
  endif()

  if(UNIX)  # it reads its peak memory with getrusage
    add_executable(soak bench/soak/soak.cpp)
    target_link_libraries(soak PRIVATE physmark::physmark)
  endif()
endif()
