# A host program with all that could break the library: its own Eigen, set up differently and first
# on the include path, and whatever compiler flags the test passes.
cmake_minimum_required(VERSION 3.21)
project(outside LANGUAGES CXX)

include_directories(${OWN_EIGEN})

if(PHYSMARK_SOURCE)
  add_subdirectory(${PHYSMARK_SOURCE} physmark)
else()
  find_package(physmark 0.1 REQUIRED)
endif()

add_executable(host host.cpp)
target_compile_definitions(host PRIVATE EIGEN_MAX_ALIGN_BYTES=64 EIGEN_DEFAULT_DENSE_INDEX_TYPE=int)
target_link_libraries(host PRIVATE physmark::physmark)
