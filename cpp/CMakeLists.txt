set(library_sources
    src/common/atomic_file.cpp
    src/common/chacha.cpp
    src/common/checkpoint.cpp
    src/common/products.cpp
    src/common/random_source.cpp
    src/common/validation.cpp
    src/common/watermark_design.cpp
    src/common/whitener.cpp
    src/learner/block_correlator.cpp
    src/learner/design_matrices.cpp
    src/learner/engine.cpp
    src/learner/engine_checkpoint.cpp
    src/learner/engine_estimates.cpp
    src/learner/excitation.cpp
    src/learner/hankel_fit.cpp
    src/learner/learner.cpp
    src/learner/likelihood_ratio.cpp
    src/learner/markov_estimator.cpp
    src/learner/modal_model.cpp
    src/learner/reading_gate.cpp
    src/learner/response_filter.cpp
    src/learner/root_tracker.cpp
    src/learner/settings.cpp
    src/guard/detection/cusum.cpp
    src/guard/detection/gain_estimate.cpp
    src/guard/detection/matched_filter.cpp
    src/guard/detection/monitor.cpp
    src/guard/detection/noise_variance.cpp
    src/guard/detection/predictor.cpp
    src/guard/detection/proof_of_life.cpp
    src/guard/detection/robust_filter.cpp
    src/guard/detection/threshold.cpp
    src/guard/detection/tracker.cpp
    src/guard/engine.cpp
    src/guard/engine_checkpoint.cpp
    src/guard/engine_learning.cpp
    src/guard/engine_refit.cpp
    src/guard/engine_search.cpp
    src/guard/engine_setup.cpp
    src/guard/guard.cpp
    src/guard/identification/arx_fit.cpp
    src/guard/identification/channel_fit.cpp
    src/guard/identification/dead_times.cpp
    src/guard/identification/echo_scan.cpp
    src/guard/identification/equalizer.cpp
    src/guard/identification/gram.cpp
    src/guard/identification/quarantine.cpp
    src/guard/identification/sliced_cholesky.cpp
    src/guard/screening/channel_filter.cpp
    src/guard/screening/sensors.cpp
    src/guard/screening/watermark_history.cpp
    src/guard/watermark/budget_keeper.cpp
    src/guard/watermark/colour.cpp
    src/guard/watermark/hold_choice.cpp
    src/guard/watermark/response_cost.cpp
    src/guard/watermark/slow_cost.cpp
    src/guard/watermark/spend_estimate.cpp)

if(WIN32)
  list(APPEND library_sources src/system/windows/entropy.cpp src/system/windows/files.cpp)
  set(system_libraries advapi32 bcrypt)
else()
  list(APPEND library_sources src/system/posix/entropy.cpp src/system/posix/files.cpp)
  set(system_libraries Threads::Threads)  # for pthread_atfork
endif()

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
  target_link_libraries(${target} PRIVATE ${system_libraries})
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
