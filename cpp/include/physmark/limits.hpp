#pragma once

#include <cstddef>

namespace physmark {

// Constructors and `load` refuse anything larger before they allocate.

inline constexpr std::size_t kMaxOutputs = 512;
inline constexpr std::size_t kMaxInputs = 512;

/// The most set points that a Guard takes.
inline constexpr std::size_t kMaxSetpoints = 64;

/// The longest hold of a Guard, and the longest that it chooses by itself, in steps.
inline constexpr std::size_t kMaxHold = 100'000;
inline constexpr std::size_t kMaxAutoHold = 64;

/// The longest dead time that a Guard can look for, in steps.
inline constexpr std::size_t kMaxDeadTime = 500;

/// The largest order of a Learner's model.
inline constexpr std::size_t kMaxOrder = 128;

/// The largest order · outputs · inputs of a Learner, which its memory is proportional to.
inline constexpr std::size_t kMaxLearnerSize = std::size_t{1} << 22U;

/// The most lags of a Learner's long horizon.
inline constexpr std::size_t kMaxLags = 16'384;

/// The largest lags · outputs · inputs of a long horizon. Fewer than 32 signals count as 32.
inline constexpr std::size_t kMaxLongHorizonSize = std::size_t{1} << 24U;

}  // namespace physmark
