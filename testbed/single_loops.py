"""Random single loops under PI control, with set-point and load steps far above the noise."""

import numpy as np
from numpy.polynomial.polynomial import polyadd, polymul
from scipy.signal import lfilter

from physmark import Guard, Status
from testbed.guard_settings import TABLE_SETTINGS
from testbed.simulators import Array

NOISE = 0.1
SET_POINT_STEP, LOAD_STEP, STEPS = 2500, 3250, 4000


def stepped_record(seed: int) -> tuple[Array, Array]:
    """Return the readings and watermarks of a lag of 3 to 120 steps, with up to 5 of dead time."""
    random = np.random.default_rng([seed, 1])
    lag, dead_time = np.exp(random.uniform(np.log(3), np.log(120))), int(random.integers(6))
    horizon = max(dead_time + 1, lag * random.choice([0.1, 0.25, 0.5])) + dead_time + 1
    gain = lag / horizon  # Skogestad's tuning rule
    integral_gain = gain / min(lag, 4 * horizon)
    amplitude = np.exp(random.uniform(np.log(0.15), np.log(1.2))) * lag**0.6
    change = NOISE * random.uniform(20, 100) * random.choice([-1, 1])

    step = np.arange(STEPS)
    watermark = amplitude * random.choice([-1.0, 1.0], STEPS)
    noise = random.normal(0, NOISE, STEPS)
    load = 2 * change * (step >= LOAD_STEP) + random.normal(0, 2 * NOISE, STEPS)
    delay = np.eye(dead_time + 1)[-1]
    # Polynomials in the delay operator, over the closed loop's own.
    forward = polymul(polymul([0, 1 / lag], delay), [gain + integral_gain, -gain])
    closed = polyadd(polymul([1, 1 / lag - 1], [1, -1]), forward)
    inflow = lfilter(delay, 1, watermark) + load
    level = lfilter(forward, closed, change * (step >= SET_POINT_STEP) - noise)
    level += lfilter([0, 1 / lag, -1 / lag], closed, inflow)
    return (level + noise)[:, np.newaxis], watermark[:, np.newaxis]


def step_alarms(seeds: range) -> tuple[int, int]:
    """Return the alarms, and the steps of set point or load that a watching guard met."""
    alarms = steps = 0
    for seed in seeds:
        readings, watermarks = stepped_record(seed)
        guard = Guard(1, 1, amplitude=1, **TABLE_SETTINGS)
        guard._observe_block(readings[:SET_POINT_STEP], watermarks[:SET_POINT_STEP])
        if guard.status == Status.WATCHING:
            guard._observe_block(readings[SET_POINT_STEP:], watermarks[SET_POINT_STEP:])
            alarms += guard.alarm
            steps += 1 + (guard.steps > LOAD_STEP)
    return alarms, steps
