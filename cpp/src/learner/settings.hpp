#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>

#include "common/checkpoint.hpp"
#include "common/dense.hpp"
#include "physmark/learner.hpp"

namespace physmark::detail {

/// A Learner's options once they have been checked, less the seed.
struct LearnerSettings {
  static constexpr std::uint64_t kEndlessMemory = UINT64_MAX;
  /// The watermarks that a long horizon keeps, as a multiple of its lags. Part of the checkpoint
  /// format.
  static constexpr Index kHistoryInLags = 16;

  /// Out of any real run's reach, and far enough from 2⁶⁴ that no counter can wrap.
  static constexpr std::uint64_t kMostSteps = std::uint64_t{1} << 62;

  /// Throws std::invalid_argument, before allocating anything large.
  explicit LearnerSettings(const LearnerOptions& options);

  void write(CheckpointWriter& writer) const;
  /// Refuses sizes that the rest of the file could not fill.
  static LearnerOptions read(CheckpointReader& reader);

  /// The steps that the automatic method correlates at once: at least the lags, and with them a
  /// power of two. Part of the checkpoint format.
  [[nodiscard]] Index block() const {
    constexpr Index kShortestBlock = 512;
    const auto length = static_cast<std::size_t>(lags + std::max(lags, kShortestBlock));
    return static_cast<Index>(std::bit_ceil(length)) - lags;
  }

  /// The paper's ε at a step, counted from 1. A learner that forgets must go on exploring.
  [[nodiscard]] double exploration_variance(std::uint64_t step) const {
    return exploration * budget * std::pow(static_cast<double>(std::min(step, memory)), -beta);
  }

  /// Old readings lose weight as exp(−rate·steps).
  [[nodiscard]] double fading_rate() const {
    return memory == kEndlessMemory ? 0.0 : 1.0 / static_cast<double>(memory);
  }

  /// Whether the work between refits is done for blocks of steps. A smaller plant's correlations
  /// stay in the cache, and its steps are better kept even. Part of the checkpoint format.
  [[nodiscard]] bool large() const {
    constexpr Index kLeastChannels = 16;
    constexpr Index kLeastSums = 32'768;
    return std::min(n_outputs, n_inputs) >= kLeastChannels &&
           (3 * order - 1) * n_outputs * n_inputs >= kLeastSums;
  }

  /// X_φφ − X_φy X_yy⁻¹ X_yφ: the least that a watermark can cost, whatever the plant.
  [[nodiscard]] Matrix input_cost_floor() const;

  bool paper;  // or else the automatic method
  Index n_outputs;
  Index n_inputs;
  bool chooses_order;
  bool long_horizon;  // false for the paper's 3n − 1 lags
  Index lags;
  Index order;  // the largest, if it chooses
  std::uint64_t memory;
  bool center;
  double budget;
  double beta;
  double exploration;
  std::uint64_t refit_every;
  Matrix cost;
};

}  // namespace physmark::detail
