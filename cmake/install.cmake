include(CMakePackageConfigHelpers)

set(package_directory ${CMAKE_INSTALL_LIBDIR}/cmake/physmark)
write_basic_package_version_file(${PROJECT_BINARY_DIR}/physmarkConfigVersion.cmake
                                 COMPATIBILITY SameMajorVersion)

install(TARGETS physmark EXPORT physmarkTargets)
install(EXPORT physmarkTargets NAMESPACE physmark:: DESTINATION ${package_directory})
install(FILES cmake/physmarkConfig.cmake ${PROJECT_BINARY_DIR}/physmarkConfigVersion.cmake
        DESTINATION ${package_directory})
install(DIRECTORY cpp/include/physmark TYPE INCLUDE)
install(FILES LICENSE NOTICE cpp/third_party/eigen/COPYING.MPL2 cpp/third_party/eigen/COPYING.APACHE
        DESTINATION ${CMAKE_INSTALL_DATAROOTDIR}/doc/physmark)
