# Builds on its own against an installed physmark, or as part of physmark's tests.
cmake_minimum_required(VERSION 3.21)
project(physmark_examples LANGUAGES C CXX)

if(NOT TARGET physmark::physmark)
  find_package(physmark REQUIRED)
endif()

foreach(example IN ITEMS catch_replay realtime_loop restart)
  add_executable(${example} ${example}.cpp)
  target_link_libraries(${example} PRIVATE physmark::physmark)
  add_test(NAME ${example} COMMAND ${example})
endforeach()

add_subdirectory(board)

add_executable(catch_replay_c catch_replay.c)
set_target_properties(catch_replay_c PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF)
target_link_libraries(catch_replay_c PRIVATE physmark::c)
add_test(NAME catch_replay_c COMMAND catch_replay_c)
if(WIN32)  # which has no run path, and looks for a DLL beside the program
  add_custom_command(TARGET catch_replay_c POST_BUILD
                     COMMAND ${CMAKE_COMMAND} -E copy_if_different $<TARGET_FILE:physmark::c>
                             $<TARGET_FILE_DIR:catch_replay_c>)
endif()
