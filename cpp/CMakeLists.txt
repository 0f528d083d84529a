set(library_sources
    src/common/atomic_file.cpp
    src/common/chacha.cpp
    src/common/checkpoint.cpp
    src/common/products.cpp
    src/common/random_source.cpp
    src/common/validation.cpp
    src/common/watermark_design.cpp
    src/common/whitener.cpp
    src/learner/design_matrices.cpp
    src/learner/engine.cpp
    src/learner/engine_checkpoint.cpp
    src/learner/engine_estimates.cpp
    src/learner/excitation.cpp
    src/learner/hankel_fit.cpp
    src/learner/learner.cpp
    src/learner/likelihood_ratio.cpp
    src/learner/modal_model.cpp
    src/learner/reading_gate.cpp
    src/learner/response_filter.cpp
    src/learner/root_tracker.cpp
    src/learner/settings.cpp
    src/guard/budget_keeper.cpp
    src/guard/channel_filter.cpp
    src/guard/echo_filter.cpp
    src/guard/echo_record.cpp
    src/guard/engine.cpp
    src/guard/engine_learning.cpp
    src/guard/engine_state.cpp
    src/guard/gram.cpp
    src/guard/guard.cpp
    src/guard/noise_scale.cpp
    src/guard/predictor_fit.cpp
    src/guard/response_cost.cpp
    src/guard/row_store.cpp
    src/guard/sensors.cpp
    src/guard/sequential_test.cpp
    src/guard/signals.cpp
    src/guard/spend_estimate.cpp
    src/guard/threshold.cpp
    src/guard/wary_filter.cpp)

# Only the Python package uses these.
set(simulation_sources
    src/common/linear_system.cpp
    src/detector/engine.cpp
    src/simulation/attacker.cpp
    src/simulation/process.cpp
    src/simulation/simulation.cpp)

find_package(Threads REQUIRED)

function(physmark_add_core target instruction_set)
  add_library(${target} STATIC ${ARGN})
  target_compile_features(${target} PUBLIC cxx_std_20)
  target_include_directories(${target} PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                                              $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  target_link_libraries(${target} PRIVATE Threads::Threads)  # for pthread_atfork
  physmark_use_internals(${target} ${instruction_set})

  set_target_properties(${target} PROPERTIES UNITY_BUILD ${PHYSMARK_UNITY} UNITY_BUILD_MODE GROUP)
  foreach(source IN LISTS ARGN)
    string(REGEX REPLACE "^src/([^/]+)/.*" "\\1" directory ${source})
    set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${directory})
  endforeach()
endfunction()

if(PHYSMARK_PYTHON)
  physmark_add_core(physmark_portable portable ${library_sources} ${simulation_sources})
  if(PHYSMARK_TARGETS_X86_64)
    physmark_add_core(physmark_avx2 avx2 ${library_sources} ${simulation_sources})
  endif()
else()
  if(PHYSMARK_AVX2)
    physmark_add_core(physmark avx2 ${library_sources})
  else()
    physmark_add_core(physmark portable ${library_sources})
  endif()
  add_library(physmark::physmark ALIAS physmark)
endif()
