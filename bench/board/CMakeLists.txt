add_executable(step_cost step_cost.cpp)
target_link_libraries(step_cost PRIVATE physmark::physmark semihosted)

# Linked to be weighed, and never run.
foreach(program IN ITEMS least_guard least_learner)
  add_executable(${program} ${program}.c)
  target_link_libraries(${program} PRIVATE physmark::physmark mps2_an500)
  target_link_options(${program} PRIVATE --specs=nosys.specs LINKER:-Map=${program}.map)
endforeach()
