file(GLOB binding_sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.cpp)
list(REMOVE_ITEM binding_sources cpu.cpp)

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 3.0 CONFIG REQUIRED)

function(physmark_add_module instruction_set)
  set(module _core_${instruction_set})
  pybind11_add_module(${module} NO_EXTRAS ${binding_sources})
  target_compile_definitions(${module} PRIVATE PHYSMARK_MODULE=${module})
  # Mostly pybind11's templates, which gain nothing from -O3 but a longer build.
  target_compile_options(${module} PRIVATE $<$<AND:$<CONFIG:Release>,$<NOT:$<BOOL:${MSVC}>>>:-O2>)
  if(NOT MSVC)  # a message of pybind11's names its file, which pip puts in a new place each time
    target_compile_options(${module} PRIVATE "-fmacro-prefix-map=${pybind11_INCLUDE_DIR}=.")
  endif()
  target_link_libraries(${module} PRIVATE physmark_${instruction_set})
  physmark_use_internals(${module} ${instruction_set})
  set_target_properties(${module} PROPERTIES UNITY_BUILD ${PHYSMARK_UNITY} UNITY_BUILD_BATCH_SIZE 0)
  install(TARGETS ${module} DESTINATION physmark)
endfunction()

foreach(instruction_set IN LISTS PHYSMARK_CORES)
  physmark_add_module(${instruction_set})
endforeach()

Python_add_library(_cpu MODULE WITH_SOABI cpu.cpp)
install(TARGETS _cpu DESTINATION physmark)
