#include <pybind11/pybind11.h>

#include "module.hpp"
#include "physmark/limits.hpp"

// The build sets PHYSMARK_MODULE to _core_avx2 or _core_portable.
PYBIND11_MODULE(PHYSMARK_MODULE, module) {
  using namespace physmark::detail;

  module.attr("MAX_OUTPUTS") = physmark::kMaxOutputs;
  module.attr("MAX_INPUTS") = physmark::kMaxInputs;
  module.attr("MAX_HOLD") = physmark::kMaxHold;
  module.attr("MAX_AUTO_HOLD") = physmark::kMaxAutoHold;
  module.attr("MAX_ORDER") = physmark::kMaxOrder;
  bind_files(module);
  bind_learner(module);
  bind_guard(module);
  bind_detector(module);
  bind_cusum(module);
  bind_simulation(module);
}
