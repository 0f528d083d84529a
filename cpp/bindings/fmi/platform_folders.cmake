# Where an FMU's binary goes under binaries/, after section 2.3 of FMI 2.0.5.

# Sets `variable` to the processors that the build is for. A macOS binary can be for several.
function(physmark_target_processors variable)
  if(APPLE AND CMAKE_OSX_ARCHITECTURES)
    set(${variable} ${CMAKE_OSX_ARCHITECTURES} PARENT_SCOPE)
  elseif(CMAKE_CXX_COMPILER_ARCHITECTURE_ID)  # MSVC's target, which need not be the host's
    set(${variable} ${CMAKE_CXX_COMPILER_ARCHITECTURE_ID} PARENT_SCOPE)
  else()
    set(${variable} ${CMAKE_SYSTEM_PROCESSOR} PARENT_SCOPE)
  endif()
endfunction()

# Sets `variable` to the folders for a system, a pointer's size in bytes, and the processors that
# follow. Names such as linux64 are for x86, and any other processor has one such as aarch64-linux.
# Some importers look in the first kind on every processor, so the binary is always there too.
function(physmark_fmi_folders variable system pointer_size)
  string(TOLOWER ${system} system)
  string(REPLACE windows win short_system ${system})
  math(EXPR bits "8 * ${pointer_size}")
  set(folders ${short_system}${bits})
  foreach(processor IN LISTS ARGN)
    string(TOLOWER ${processor} processor)
    if(processor MATCHES "^(arm|aarch)")
      list(APPEND folders aarch${bits}-${system})
    elseif(NOT processor MATCHES "^(x86|x64|amd64|i[3-6]86)")
      list(APPEND folders ${processor}-${system})
    endif()
  endforeach()
  set(${variable} ${folders} PARENT_SCOPE)
endfunction()
