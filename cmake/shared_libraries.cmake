# Link settings for the binaries that other programs load: the C library and the FMU's.

include(CheckLinkerFlag)

# Hidden visibility is not enough, because the standard library marks its templates as visible.
# A Windows DLL exports only what is declared so.
function(physmark_export_only target prefix)
  if(APPLE)
    target_link_options(${target} PRIVATE "LINKER:-exported_symbol,_${prefix}*" LINKER:-dead_strip)
  elseif(NOT WIN32)
    set(script ${CMAKE_CURRENT_BINARY_DIR}/${target}.map)
    file(CONFIGURE OUTPUT ${script} CONTENT "{ global: ${prefix}*; local: *; };\n")
    target_link_options(${target} PRIVATE "LINKER:--version-script=${script}" LINKER:--gc-sections)
    set_property(TARGET ${target} APPEND PROPERTY LINK_DEPENDS ${script})
  endif()
endfunction()

# Links the C++ runtime in, for a host that has none, or brings an older one as MATLAB does.
# On macOS it is part of the system.
function(physmark_embed_runtime target)
  if(MINGW)
    target_link_options(${target} PRIVATE -static)
  elseif(NOT WIN32 AND NOT APPLE AND NOT PHYSMARK_SANITIZE)
    set(flags -static-libstdc++ -static-libgcc)
    check_linker_flag(CXX "${flags}" PHYSMARK_HAS_STATIC_RUNTIME)
    if(PHYSMARK_HAS_STATIC_RUNTIME)
      target_link_options(${target} PRIVATE ${flags})
    else()
      message(STATUS "No static C++ runtime was found, so ${target} will need the shared one")
    endif()
  endif()
endfunction()
