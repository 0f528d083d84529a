#pragma once

#include <cstdint>

namespace physmark {

/// What a Guard can say of its sensors.
enum class Status : std::uint8_t {
  learning,    ///< It cannot tell a replay yet.
  watching,    ///< Every required sensor has a fresh proof that it echoes the watermark.
  unverified,  ///< It cannot confirm that now: readings are missing, or the plant has changed.
  alarm,       ///< The echo is gone, or has long been unproved. Stays until `acknowledge`.
  partial,     ///< As `watching`, but a required sensor is not covered. It can raise the alarm.
};

/// Why a Guard, or one of its channels, is not watching. Later versions may add more.
enum class Reason : std::uint8_t {
  none,                 ///< It is watching.
  too_few_readings,     ///< It is still learning.
  no_echo,              ///< Many readings show no trace of the watermark.
  weak_echo,            ///< They show one, but too faint or too seldom to rely on.
  paused,               ///< The inputs that reach the sensor are paused.
  missing,              ///< The readings, or the watermarks, are missing or cannot be used.
  frozen,               ///< The reading does not change.
  new_operating_point,  ///< No echo is known at this operating point.
  proof_overdue,        ///< The last proof of life is too old.
  relearning,           ///< It is testing its old model, or learning a new one.
  restarted,            ///< It was loaded, and the new readings have yet to give a proof.
  saturated,     ///< A sensor is often at an end of its range, or a command beyond its limit.
  echo_lost,     ///< The alarm is raised: the echo is gone.
  no_proof,      ///< The alarm is raised: the patience for a proof of life has run out.
  echo_changed,  ///< The alarm is raised: a sensor's gain has left the `gain_range`.
};

}  // namespace physmark
