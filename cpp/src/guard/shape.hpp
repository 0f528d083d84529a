#pragma once

#include <algorithm>

#include "common/slices.hpp"
#include "physmark/limits.hpp"

namespace physmark::detail {

// Checkpoints depend on the first eight of these.

/// Lags of a model, unless the plant is very small or very large. Fitted: the simulators need no
/// more.
inline constexpr Index kUsualLags = 12;
/// Regressors that a small loop may have. Fitted: a single loop can afford twice the usual lags.
inline constexpr Index kSmallLoopRegressors = 48;
/// Regressors of a very large plant. Derived: each Gram matrix then stays near 10 MB.
inline constexpr Index kMostRegressors = 1536;
/// Lags of the largest plants, whatever their Gram matrices take.
inline constexpr Index kFewestLags = 2;
/// Taps that any plant may have. Derived: one for each pair of a 4 × 4 plant.
inline constexpr Index kFewTaps = 16;
/// Taps of a plant with many sensors. Derived: they at most double its memory.
inline constexpr Index kMostTaps = 64;
/// The reach up to which a small loop is lean: see `Shape::lean`. The manual promises it.
inline constexpr Index kShortReach = 32;
/// Regressors of a lean loop. Derived: a 2 × 2 guard then fits a microcontroller.
inline constexpr Index kLeanRegressors = 32;
/// A batch of a scan, or of a small Gram matrix. Derived: its weights stay in the registers.
inline constexpr Index kBatch = 8;
/// The least slice of a refit but a lean one, in multiply-adds. Fitted on the speed benchmark.
inline constexpr Index kLeastWorkPerStep = 1000;
/// Gram entries that a row updates in the time of one multiply-add of a refit. Fitted on the speed
/// benchmark.
inline constexpr Index kGramEntriesPerWork = 3;
/// The time of a pass over a matrix, in multiply-adds an entry. Fitted on the speed benchmark.
inline constexpr Index kWorkPerEntry = 6;

/// One input at the lags delay + 1 … delay + L. The first p taps are the inputs' own, and each
/// further one is for an echo that comes late.
struct Tap {
  Index input = 0;
  Index delay = 0;
};

/// The guard's sizes, and where each signal stands in a regression row
/// [1, y_k, y_(k-1) … y_(k-L), φ_(k-1) … φ_(k-L)], where φ is of the inputs' own taps. The further
/// taps in use follow.
struct Shape {
  Index outputs;               // m
  Index inputs;                // p
  Index lags;                  // L, the most that a model may use
  Index reach = kMaxDeadTime;  // the longest dead time that is looked for, in steps

  static Shape of(Index outputs, Index inputs, Index reach = kMaxDeadTime) {
    const Index signals = outputs + inputs;
    Shape shape{outputs, inputs, std::max(kUsualLags, kSmallLoopRegressors / signals), reach};
    const Index most = shape.lean() ? kLeanRegressors : kMostRegressors;
    shape.lags = std::min(shape.lags, std::max(kFewestLags, most / signals));
    return shape;
  }

  /// That of one channel's own model.
  [[nodiscard]] Shape one_channel() const { return {1, inputs, lags, reach}; }

  [[nodiscard]] Index reading_column(Index lag, Index output) const {
    return 1 + lag * outputs + output;
  }
  [[nodiscard]] Index watermark_column(Index lag, Index input) const {
    return reading_column(lags + 1, 0) + (lag - 1) * inputs + input;
  }
  [[nodiscard]] Index tap_column(Index lag, Index tap) const {
    return tap < inputs ? watermark_column(lag, tap) : row_length(tap) + lag - 1;
  }
  [[nodiscard]] Index row_length(Index taps = 0) const {
    return reading_column(lags + 1, 0) + std::max(taps, inputs) * lags;
  }
  /// Whether it has fewer lags, and only as many taps as sensors, so that it must delay the inputs'
  /// own.
  [[nodiscard]] bool lean() const {
    return reach <= kShortReach && kUsualLags * (outputs + inputs) <= kSmallLoopRegressors;
  }
  [[nodiscard]] Index most_taps() const {
    if (lean()) return std::max(outputs, inputs);
    // One is spare, for a dead time that changes. Two taps of an input seldom overlap by half.
    return inputs + std::min({outputs * inputs + 1, std::clamp(outputs, kFewTaps, kMostTaps),
                              inputs * (2 * reach / lags)});
  }

  /// The lags, in frames of this hold, at which an echo is looked for.
  [[nodiscard]] Index scanned_lags(Index hold) const { return reach / hold + kUsualLags; }

  /// The work, in multiply-adds, that one step may spend on a refit: about that of a Gram update.
  [[nodiscard]] Index work_per_step() const {
    const Index update = row_length() * row_length() / kGramEntriesPerWork;
    return lean() ? update : std::max(kLeastWorkPerStep, update);
  }
};

}  // namespace physmark::detail
