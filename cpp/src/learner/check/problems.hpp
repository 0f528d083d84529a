#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "learner/settings.hpp"
#include "physmark/learner.hpp"

namespace physmark::detail {

/// The false-alarm rate at which a learner is judged.
inline constexpr double kCheckedRate = 0.01;

/// What a verdict needs beside the report's figures.
struct RunFacts {
  std::uint64_t steps = 0;  // of learning
  std::optional<std::uint64_t> fit_age{};
  Index order = 0;
  bool starting = false;          // whether the watermark is still the cautious first one
  bool seldom_passed = false;     // whether a long tally has far too few values above the threshold
  double input_spend = 0.0;       // the share of the budget that the inputs' own weight takes
  double lead = 1.0;              // of the detection rate over the false-alarm rate
  double most_frozen_rate = 1.0;  // of healthy steps that passed, plus its sampling error
  // The echo of the paper's exploration over 𝒲, and the part of it that the model may have wrong.
  double exploration_echo = 0.0;
  double doubtful_echo = 0.0;
  // These two figures, less their sampling errors.
  double least_offset = 0.0;
  double least_observed_rate = 0.0;
};

/// A sentence for each problem that the figures show, with its way out.
std::vector<std::string> find_problems(const LearnerReport& figures, const RunFacts& run,
                                       const LearnerSettings& settings);

}  // namespace physmark::detail
