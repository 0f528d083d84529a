#pragma once

#include "common/checkpoint.hpp"
#include "guard/engine.hpp"

namespace physmark::detail {

/// Reads a guard of format 1 or 2, whose fields are not in the order of the parts that own them.
class ReleasedFormats {
 public:
  /// `guard` is new, and made from the options at the head of the file.
  static void read(GuardEngine& guard, CheckpointReader& archive);

 private:
  static void read_time_scale(GuardEngine& guard, CheckpointReader& archive);
  static void read_channels(GuardEngine& guard, CheckpointReader& archive);
};

}  // namespace physmark::detail
