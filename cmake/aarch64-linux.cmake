# Builds for 64-bit ARM Linux, such as a Raspberry Pi's: cmake --toolchain cmake/aarch64-linux.cmake
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR aarch64)

find_program(CMAKE_C_COMPILER aarch64-linux-gnu-gcc REQUIRED)
find_program(CMAKE_CXX_COMPILER aarch64-linux-gnu-g++ REQUIRED)

# ctest runs the programs with it. The folder is where Debian keeps that system's libraries.
find_program(PHYSMARK_QEMU qemu-aarch64)
if(PHYSMARK_QEMU)
  set(CMAKE_CROSSCOMPILING_EMULATOR ${PHYSMARK_QEMU} -L /usr/aarch64-linux-gnu)
endif()
