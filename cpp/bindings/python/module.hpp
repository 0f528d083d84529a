#pragma once

#include <pybind11/pybind11.h>

// The parts of the module, each in the file of its name.
namespace physmark::detail {

void bind_cusum(pybind11::module_& module);
void bind_detector(pybind11::module_& module);
void bind_files(pybind11::module_& module);
void bind_guard(pybind11::module_& module);
void bind_learner(pybind11::module_& module);
void bind_simulation(pybind11::module_& module);

}  // namespace physmark::detail
