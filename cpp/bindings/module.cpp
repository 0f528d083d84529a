#include <pybind11/pybind11.h>

#include "module.hpp"
#include "physmark/limits.hpp"

// The build sets PHYSMARK_MODULE to _core_avx2 or _core_portable.
PYBIND11_MODULE(PHYSMARK_MODULE, module) {
  using namespace physmark::detail;

  module.attr("MAX_OUTPUTS") = physmark::kMaxOutputs;
  module.attr("MAX_INPUTS") = physmark::kMaxInputs;
  module.attr("MAX_ORDER") = physmark::kMaxOrder;
  module.attr("MAX_LEARNER_SIZE") = physmark::kMaxLearnerSize;
  bind_files(module);

  // Learner
  bind_learner(module);

  // Guard
  bind_guard(module);

  // Detector and simulation
  bind_detector(module);
  bind_simulation(module);
}
