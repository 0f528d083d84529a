# Builds on its own against an installed physmark, or as part of physmark's tests.
cmake_minimum_required(VERSION 3.21)
project(physmark_examples LANGUAGES CXX)

if(NOT TARGET physmark::physmark)
  find_package(physmark REQUIRED)
endif()

foreach(example IN ITEMS catch_replay realtime_loop restart)
  add_executable(${example} ${example}.cpp)
  target_link_libraries(${example} PRIVATE physmark::physmark)
  add_test(NAME ${example} COMMAND ${example})
endforeach()
