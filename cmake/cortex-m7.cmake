# Builds for a Cortex-M7 with a double-precision FPU and no operating system.
set(CMAKE_SYSTEM_NAME Generic)
set(CMAKE_SYSTEM_PROCESSOR arm)

find_program(CMAKE_C_COMPILER arm-none-eabi-gcc REQUIRED)
find_program(CMAKE_CXX_COMPILER arm-none-eabi-g++ REQUIRED)
set(CMAKE_C_FLAGS_INIT "-mcpu=cortex-m7 -mfpu=fpv5-d16 -mfloat-abi=hard")
set(CMAKE_CXX_FLAGS_INIT ${CMAKE_C_FLAGS_INIT})

# No program can be linked without a board's memory map.
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)

# Arm's MPS2 board. With -icount its timers follow the number of instructions.
find_program(PHYSMARK_QEMU qemu-system-arm)
if(PHYSMARK_QEMU)
  set(CMAKE_CROSSCOMPILING_EMULATOR ${PHYSMARK_QEMU} -machine mps2-an500 -display none
                                    -nic user,restrict=on -semihosting -icount shift=5 -kernel)
endif()
