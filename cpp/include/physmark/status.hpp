#pragma once

#include <cstdint>

namespace physmark {

/// What a Guard can say of its sensors.
enum class Status : std::uint8_t {
  learning,    ///< It cannot tell a replay yet.
  watching,    ///< The readings echo the watermark.
  unverified,  ///< It cannot confirm that now: readings are missing, or the plant has changed.
  alarm,       ///< The echo is gone. Stays until `acknowledge`.
};

}  // namespace physmark
