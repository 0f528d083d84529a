#pragma once

#include <algorithm>

#include "common/dense.hpp"
#include "guard/tuning.hpp"

namespace physmark::detail {

/// The guard's sizes, and where each signal stands in a regression row
/// [1, y_k, y_(k-1) … y_(k-L), φ_(k-1) … φ_(k-L)].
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
  [[nodiscard]] Index row_length() const { return watermark_column(lags + 1, 0); }

  /// The work, in multiply-adds, that one step may spend on a refit: about that of a Gram update.
  [[nodiscard]] Index work_per_step() const {
    return std::max(tuning::kLeastWorkPerStep,
                    row_length() * row_length() / tuning::kGramEntriesPerWork);
  }
};

}  // namespace physmark::detail
