/* A permanent-magnet motor at a steady speed, with a PI controller for each of its two currents.
 * It stands in for the hardware. Index 0 is the q axis, which makes the torque, and 1 the d axis.
 */
#ifndef PHYSMARK_EXAMPLES_MOTOR_H
#define PHYSMARK_EXAMPLES_MOTOR_H

#include <stdint.h>

/* NOLINTBEGIN(modernize-use-using,modernize-loop-convert): this is C */
typedef struct Motor {
  double period;      /* s */
  double current[2];  /* A */
  double integral[2]; /* V */
  double voltage[2];  /* V. The inverter applies a command one period after it is given. */
  uint64_t noise_state;
} Motor;

/* At rest, and sampled at 20 kHz. */
static inline Motor motor_start(uint64_t seed) {
  const Motor motor = {50e-6, {0, 0}, {0, 0}, {0, 0}, seed};
  return motor;
}

/* Nearly normal, with a deviation of 1. Unlike rand(), it is the same on every system. */
static inline double motor_noise(Motor* motor) {
  double sum = 0;
  for (int i = 0; i < 3; ++i) {
    motor->noise_state = motor->noise_state * 6364136223846793005U + 1442695040888963407U;
    sum += (uint32_t)(motor->noise_state >> 32U) / 2147483648.0 - 1;
  }
  return sum;
}

static inline void motor_read(Motor* motor, double reading[2]) {
  const double sensor_noise = 0.03; /* A */
  for (int i = 0; i < 2; ++i) reading[i] = motor->current[i] + sensor_noise * motor_noise(motor);
}

/* Runs the controller on `reading`, adds the watermark to its command, and lets a period pass. */
static inline void motor_advance(Motor* motor, const double reading[2], const double watermark[2]) {
  const double resistance = 0.5, inductance = 1e-3; /* ohm, H */
  const double speed = 600, flux = 0.02;            /* electrical rad/s, Wb */
  const double bandwidth = 3000;                    /* rad/s */
  const double target[2] = {5, 0};                  /* A */
  const double induced[2] = {speed * (inductance * motor->current[1] + flux),
                             -speed * inductance * motor->current[0]};
  for (int i = 0; i < 2; ++i) {
    const double across_coil = motor->voltage[i] - resistance * motor->current[i] - induced[i];
    motor->current[i] += motor->period * across_coil / inductance;

    const double error = target[i] - reading[i];
    motor->integral[i] += motor->period * bandwidth * resistance * error;
    motor->voltage[i] = bandwidth * inductance * error + motor->integral[i] + watermark[i];
  }
}
/* NOLINTEND(modernize-use-using,modernize-loop-convert) */

#endif
