"""The cases that show the worth of the safeguards in the fits."""

import numpy as np
from scipy.signal import lfilter

from bench.protection.standard_cases import LONGEST_DELAY, Cases, Outcome
from physmark import Guard, Status


def each_sensor_alone(seed: int) -> Outcome:
    """Eight lags in noise, each with an input of its own, so that most weights of a model are zero.

    The delay is that which the sensors' own tests expect.
    """
    random = np.random.default_rng(seed)
    watermarks, noise = random.choice([-1.0, 1.0], (6000, 8)), random.normal(size=(6000, 8))
    readings = lfilter([0, 0.35], [1, -0.5], watermarks, axis=0) + noise
    guard = Guard(8, 8, amplitude=1, hold=1)
    statuses = guard._observe_block(readings, watermarks)[0]
    delay = np.median([channel.expected_delay for channel in guard.channels])
    return Outcome(
        int(guard.alarm), np.mean(statuses == Status.WATCHING), min(delay, LONGEST_DELAY)
    )


CASES: Cases = {"eight separate loops": (each_sensor_alone, 4)}

# Each safeguard's cases, from here or from the standard ones.
SHOWN_BY: dict[str, list[str]] = {
    "pruned weights": ["eight separate loops"],
    "rows weighed by error": ["heater, in an overload"],
    "rows weighed by movement": ["heater, in an overload", "heater, 50 to 600 steps"],
    "loud rows dropped": ["garbage at the start"],
}
