add_executable(current_loop current_loop.c)
set_target_properties(current_loop PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF)
target_link_libraries(current_loop PRIVATE physmark::physmark)
add_test(NAME current_loop COMMAND current_loop)

if(PHYSMARK_BARE_METAL)
  # What any program needs on the MPS2 board. A port replaces these two files.
  set(memory_map ${CMAKE_CURRENT_SOURCE_DIR}/mps2_an500.ld)
  add_library(mps2_an500 INTERFACE)
  target_sources(mps2_an500 INTERFACE ${CMAKE_CURRENT_SOURCE_DIR}/mps2_an500.c)
  target_link_options(mps2_an500 INTERFACE -T${memory_map})
  set_target_properties(mps2_an500 PROPERTIES INTERFACE_LINK_DEPENDS ${memory_map})

  # The same, with QEMU's console, arguments and files.
  add_library(semihosted INTERFACE)
  target_link_libraries(semihosted INTERFACE mps2_an500)
  target_link_options(semihosted INTERFACE --specs=rdimon.specs)

  target_link_libraries(current_loop PRIVATE semihosted)
endif()
