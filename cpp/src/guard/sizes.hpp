#pragma once

#include "common/dense.hpp"
#include "guard/averages.hpp"
#include "physmark/status.hpp"

namespace physmark::detail {

/// How far the watermark is kept below its full size while nothing is in doubt.
struct Quieting {
  [[nodiscard]] bool active() const { return least_power < 1.0; }

  bool allowed = false;      // whether it ever may be
  double least_power = 1.0;  // that it goes down to, over the full one
  /// Whether it was active some frames ago. The screening follows this, since it must not depend on
  /// a sign that has yet to be bet on.
  bool was_active = false;
  double frames_at_full = kInfinity;  // the latest in a row
};

/// How much of the full watermark acts on each input now, after pauses, limits and the plant's
/// gain. The WatermarkPolicy writes it, and the other parts read it.
struct Sizes {
  explicit Sizes(Index n_inputs) : power(Vector::Ones(n_inputs)), bound(power) {}

  /// Whether any size has ever differed from the first. Until then the rest can be ignored.
  bool varied = false;
  /// Whether `power` is a mean square, in the input's units. If not, it is a share of the usual
  /// one.
  bool absolute = false;
  /// Whether its direction and colour change with each refit, as under a budget.
  bool redesigned = false;
  Vector power;
  /// The amplitude, which may be infinite; 0 for an input that is paused.
  Vector bound;
  bool any_paused = false;
  /// Why some input is left with no power; `none` if there is no such input.
  Reason some_off = Reason::none;
  bool all_off = false;
  /// Whether the actuators' limits have been allowed for.
  bool within_limits = false;
  Quieting quieting;
  /// The factor on the blind limit, for a gain that may fall again. The GainSchedule gives it.
  double proof_slack = 1.0;
};

}  // namespace physmark::detail
