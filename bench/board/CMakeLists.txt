add_executable(step_cost step_cost.cpp)
target_link_libraries(step_cost PRIVATE physmark::physmark semihosted)

# Linked to be weighed, and never run.
foreach(kind IN ITEMS guard learner)
  foreach(program IN ITEMS least_${kind} saving_${kind})
    add_executable(${program} least_${kind}.c)
    target_link_libraries(${program} PRIVATE physmark::physmark mps2_an500)
    target_link_options(${program} PRIVATE --specs=nosys.specs LINKER:-Map=${program}.map)
  endforeach()
  target_link_options(saving_${kind} PRIVATE LINKER:--undefined=physmark_${kind}_save_to
                                             LINKER:--undefined=physmark_${kind}_load_from)
endforeach()
