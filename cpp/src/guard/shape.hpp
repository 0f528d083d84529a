#pragma once

#include <algorithm>

#include "common/dense.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

/// One input at the lags delay + 1 … delay + L, for an echo that comes late.
struct Tap {
  Index input = 0;
  Index delay = 0;
};

/// The guard's sizes, and where each signal stands in a regression row
/// [1, y_k, y_(k-1) … y_(k-L), φ_(k-1) … φ_(k-L)], which the taps in use follow.
struct Shape {
  Index outputs;  // m
  Index inputs;   // p
  Index lags;     // L, the most that a model may use

  /// Twelve lags serve most loops. A single loop can afford twice that, for longer dead times;
  /// a very large plant gets fewer, to bound the Gram matrix.
  static Shape of(Index outputs, Index inputs) {
    const Index signals = outputs + inputs;
    const Index wanted = std::max(tuning::kUsualLags, tuning::kSmallLoopRegressors / signals);
    return {outputs, inputs,
            std::min(wanted, std::max(tuning::kFewestLags, tuning::kMostRegressors / signals))};
  }

  /// That of one channel's own model.
  [[nodiscard]] Shape one_channel() const { return {1, inputs, lags}; }

  [[nodiscard]] Index reading_column(Index lag, Index output) const {
    return 1 + lag * outputs + output;
  }
  [[nodiscard]] Index watermark_column(Index lag, Index input) const {
    return reading_column(lags + 1, 0) + (lag - 1) * inputs + input;
  }
  [[nodiscard]] Index tap_column(Index lag, Index tap) const { return row_length(tap) + lag - 1; }
  [[nodiscard]] Index row_length(Index taps = 0) const {
    return watermark_column(lags + 1, 0) + taps * lags;
  }
  [[nodiscard]] Index most_taps() const {
    // One is spare, for a dead time that changes.
    return std::min(outputs * inputs + 1, std::clamp(outputs, tuning::kFewTaps, tuning::kMostTaps));
  }

  /// The lags, in frames of this hold, at which an echo is looked for.
  [[nodiscard]] Index scanned_lags(Index hold) const {
    return tuning::kReach / hold + tuning::kUsualLags;
  }
  /// The length of a mean that shows what the lags are too few for.
  [[nodiscard]] Index slow_steps() const { return 2 * std::max(lags, tuning::kUsualLags); }

  /// The work, in multiply-adds, that one step may spend on a refit: about that of a Gram update.
  [[nodiscard]] Index work_per_step() const {
    return std::max(tuning::kLeastWorkPerStep,
                    row_length() * row_length() / tuning::kGramEntriesPerWork);
  }
};

}  // namespace physmark::detail
