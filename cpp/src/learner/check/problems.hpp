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
  double lead = 1.0;              // of the detection rate over the false-alarm rate
  double most_frozen_rate = 1.0;  // of healthy steps that passed, plus its sampling error
  double exploration_echo = 0.0;  // its variance over that of the noise, for an average output
  // These two figures, less their sampling errors.
  double least_offset = 0.0;
  double least_observed_rate = 0.0;
};

/// A sentence for each problem that the figures show, with its way out.
std::vector<std::string> find_problems(const LearnerReport& figures, const RunFacts& run,
                                       const LearnerSettings& settings);

}  // namespace physmark::detail
