# Compiles the test files of each directory as one unit, so that Eigen is parsed once for them all.
#
# CMake's own unity build would merge the files' anonymous namespaces, and two files could not both
# have a helper called `run`. So the units are written here. In them, a file's opening
# `namespace physmark::testing {` gains an inner namespace that is the file's alone.
function(physmark_add_test_units target)
  set(units)
  foreach(file IN LISTS ARGN)
    set(unit top)
    if(file MATCHES "^([^/]+)/")
      set(unit ${CMAKE_MATCH_1})
    endif()
    list(APPEND units ${unit})

    set(path ${CMAKE_CURRENT_SOURCE_DIR}/${file})
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${path})
    file(READ ${path} code)
    string(MAKE_C_IDENTIFIER ${file} own_namespace)
    string(REGEX REPLACE "\n(namespace physmark[a-z_:]*) {(\n+namespace {)"
                         "\n\\1::${own_namespace} {\\2" code "${code}")
    # With #line, errors and __FILE__ name the file itself.
    string(APPEND code_of_${unit} "#line 1 \"${path}\"\n${code}\n")

    cmake_path(GET path PARENT_PATH directory)
    list(APPEND directories_of_${unit} ${directory})  # for the headers beside the file
  endforeach()

  list(REMOVE_DUPLICATES units)
  foreach(unit IN LISTS units)
    set(path ${CMAKE_CURRENT_BINARY_DIR}/units/${unit}.cpp)
    file(WRITE ${path}.new "${code_of_${unit}}")
    file(COPY_FILE ${path}.new ${path} ONLY_IF_DIFFERENT)
    target_sources(${target} PRIVATE ${path})
    list(REMOVE_DUPLICATES directories_of_${unit})
    set_source_files_properties(${path} PROPERTIES INCLUDE_DIRECTORIES "${directories_of_${unit}}")
  endforeach()
endfunction()
