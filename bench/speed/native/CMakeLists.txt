# The timers that have to be C++, as one Python module for each instruction set.
# bench/speed/timers.py builds this when it is needed.
cmake_minimum_required(VERSION 3.21)
project(physmark_timers LANGUAGES CXX)

set(PHYSMARK_PYTHON ON CACHE BOOL "" FORCE)
set(PHYSMARK_BOTH_CORES ON CACHE BOOL "" FORCE)
add_subdirectory(../../.. physmark EXCLUDE_FROM_ALL)
find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

foreach(instruction_set portable avx2)
  if(TARGET physmark_${instruction_set})
    set(module timers_${instruction_set})
    pybind11_add_module(${module} NO_EXTRAS timers.cpp)
    target_compile_definitions(${module} PRIVATE TIMERS_MODULE=${module})
    target_link_libraries(${module} PRIVATE physmark_${instruction_set})
    physmark_use_internals(${module} ${instruction_set})
  endif()
endforeach()
