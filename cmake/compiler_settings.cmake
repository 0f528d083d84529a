# Directory-scoped settings: they reach physmark's targets and never those of a parent project.

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

# CMake's name for a target with no operating system.
if(CMAKE_SYSTEM_NAME MATCHES "^Generic")
  set(PHYSMARK_BARE_METAL ON)
  # The linker can then leave out what a program never calls. The warning is of GCC 6's ABI.
  add_compile_options(-ffunction-sections -fdata-sections -Wno-psabi)
  # Less copying of code. It saves nearly as much flash as -Os, and costs a step less.
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    add_compile_options(-fno-inline-functions -fno-partial-inlining -fno-thread-jumps
                        --param=max-inline-insns-single=14 --param=inline-min-speedup=100
                        --param=inline-heuristics-hint-percent=100
                        -freorder-blocks-algorithm=simple -fno-schedule-insns
                        -falign-functions=1 -falign-jumps=1 -falign-loops=1)
  endif()
  # Eigen would pad each array, for vector registers that are not there.
  add_compile_definitions(EIGEN_MAX_ALIGN_BYTES=0)
else()
  set(PHYSMARK_BARE_METAL OFF)
  set(CMAKE_POSITION_INDEPENDENT_CODE ON)
endif()

# A parent's include_directories() could put its own Eigen ahead of the vendored one.
set_property(DIRECTORY PROPERTY INCLUDE_DIRECTORIES "")

# Bad readings are found by testing for NaN, which a parent's fast math would compile away.
if(MSVC)
  add_compile_options(/fp:precise)
else()
  add_compile_options(-fno-fast-math -fno-math-errno)
endif()

# The long loops are written in lanes. The others are mostly over a few signals, and GCC's checks
# before a vectorised loop cost them more than it gains.
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 11)
  add_compile_options($<$<COMPILE_LANGUAGE:CXX>:-fvect-cost-model=very-cheap>)
endif()

if(MSVC)
  # The sources are UTF-8, and Eigen's templates overflow an ordinary object file. The warnings are
  # of GCC's pragmas and attributes, which are only hints.
  add_compile_options(/utf-8 /bigobj /wd4068 /wd5030 $<$<COMPILE_LANGUAGE:CXX>:/permissive->)
elseif(PROJECT_IS_TOP_LEVEL)
  add_compile_options(-Wall -Wextra -Wpedantic)
else()
  # A parent with no build type would get unoptimised Eigen, far too slow for a control loop.
  add_compile_options("$<$<CONFIG:>:-O3;-DNDEBUG>")
endif()

if(WIN32)
  add_compile_definitions(NOMINMAX WIN32_LEAN_AND_MEAN)
endif()
if(MINGW)
  add_compile_options(-Wa,-mbig-obj)
endif()

if(PHYSMARK_SANITIZE)
  if(WIN32)
    message(FATAL_ERROR "PHYSMARK_SANITIZE is not available on Windows.")
  endif()
  add_compile_options(-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
                      -fno-omit-frame-pointer -D_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=address,undefined)
endif()

# Asks the compiler, because CMAKE_SYSTEM_PROCESSOR names the host in a macOS cross build.
include(CheckCXXSymbolExists)
if(MSVC)
  check_cxx_symbol_exists(_M_X64 "cstddef" PHYSMARK_TARGETS_X86_64)
else()
  check_cxx_symbol_exists(__x86_64__ "cstddef" PHYSMARK_TARGETS_X86_64)
endif()

# Lets `target` include the private headers. It then has to match the core's instruction set.
function(physmark_use_internals target instruction_set)
  target_include_directories(${target} PRIVATE ${physmark_SOURCE_DIR}/cpp/src)
  target_include_directories(${target} SYSTEM PRIVATE ${physmark_SOURCE_DIR}/cpp/third_party/eigen)
  # With the namespace renamed, the linker cannot merge our Eigen templates with those of a
  # program that has another version of Eigen, or another alignment.
  target_compile_definitions(${target} PRIVATE Eigen=physmark_eigen EIGEN_MPL2_ONLY
                                               EIGEN_DONT_PARALLELIZE)
  if(instruction_set STREQUAL "avx2")
    if(NOT PHYSMARK_TARGETS_X86_64)
      message(FATAL_ERROR "AVX2 was asked for, but the compiler does not target x86-64.")
    endif()
    if(MSVC)
      target_compile_options(${target} PRIVATE /arch:AVX2)
    else()
      target_compile_options(${target} PRIVATE -mavx2 -mfma)
    endif()
    if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
      # GCC takes the stack to be aligned for AVX, which on Windows it is not.
      target_compile_options(${target} PRIVATE -Wa,-muse-unaligned-vector-move)
    endif()
  endif()
endfunction()
