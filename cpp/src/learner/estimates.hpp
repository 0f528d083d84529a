#pragma once

#include <cstdint>
#include <optional>

#include "common/padded_matrix.hpp"

// What both methods of the learner tell of themselves.
namespace physmark::detail {

struct LearnerProgress {
  Index order = 0;
  Index dead_time = 0;
  std::uint64_t steps = 0;
  std::uint64_t skipped = 0;
  std::uint64_t restarts = 0;
  std::optional<std::uint64_t> fit_age{};
  bool frozen = false;
};

/// The matrices of the last refit. They are valid until the next step.
struct DesignEstimates {
  const PaddedMatrix& noise;            // 𝒲
  const PaddedMatrix& response;         // 𝒰, for the best watermark alone
  const PaddedMatrix& tested_response;  // the 𝒰 that the statistic has now
  const PaddedMatrix& detection;        // 𝒫
  const PaddedMatrix& cost;             // 𝒳
};

}  // namespace physmark::detail
