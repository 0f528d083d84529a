include(CMakeFindDependencyMacro)
if(NOT CMAKE_SYSTEM_NAME MATCHES "^Generic")  # bare metal
  find_dependency(Threads)
endif()
include(${CMAKE_CURRENT_LIST_DIR}/physmarkTargets.cmake)
