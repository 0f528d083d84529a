include(CMakePackageConfigHelpers)

set(package_directory ${CMAKE_INSTALL_LIBDIR}/cmake/physmark)
write_basic_package_version_file(${PROJECT_BINARY_DIR}/physmarkConfigVersion.cmake
                                 COMPATIBILITY SameMajorVersion)

install(TARGETS physmark EXPORT physmarkTargets)
if(TARGET physmark_c)
  install(TARGETS physmark_c EXPORT physmarkTargets)
endif()
install(EXPORT physmarkTargets NAMESPACE physmark:: DESTINATION ${package_directory})
install(FILES cmake/physmarkConfig.cmake ${PROJECT_BINARY_DIR}/physmarkConfigVersion.cmake
        DESTINATION ${package_directory})

# Paths start from the file's own folder where they can, so that an install can be moved.
set(pc_prefix ${CMAKE_INSTALL_PREFIX})
if(NOT IS_ABSOLUTE ${CMAKE_INSTALL_LIBDIR})
  set(pc_prefix /)
  cmake_path(RELATIVE_PATH pc_prefix BASE_DIRECTORY /${CMAKE_INSTALL_LIBDIR}/pkgconfig)
  set(pc_prefix "\${pcfiledir}/${pc_prefix}")
endif()
cmake_path(APPEND pc_libdir "\${prefix}" ${CMAKE_INSTALL_LIBDIR})
cmake_path(APPEND pc_includedir "\${prefix}" ${CMAKE_INSTALL_INCLUDEDIR})
configure_file(cmake/physmark.pc.in physmark.pc @ONLY)
if(TARGET physmark_c)
  install(FILES ${PROJECT_BINARY_DIR}/physmark.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endif()

install(DIRECTORY cpp/include/physmark TYPE INCLUDE)
install(FILES LICENSE NOTICE cpp/third_party/eigen/COPYING.MPL2 cpp/third_party/eigen/COPYING.APACHE
        DESTINATION ${CMAKE_INSTALL_DATAROOTDIR}/doc/physmark)
