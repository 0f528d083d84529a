"""One second of a 10 kHz loop, with the time that the guard takes out of each 100 µs cycle.

The worst step includes whatever the operating system did meanwhile.
"""

import time

import numpy as np
from tanks import Tanks

import physmark

CYCLE = 100e-6  # seconds
STEPS = 10_000

tanks = Tanks()
guard = physmark.Guard(n_outputs=2, n_inputs=2, amplitude=0.1)
durations = np.zeros(STEPS)  # µs

next_cycle = time.perf_counter()
for step in range(STEPS):
    y = tanks.read_sensors()
    start = time.perf_counter()
    watermark = guard.step(y)
    durations[step] = 1e6 * (time.perf_counter() - start)
    tanks.actuate(tanks.controller(y) + watermark)

    next_cycle += CYCLE
    while time.perf_counter() < next_cycle:
        pass  # Spin: an ordinary kernel oversleeps by much of a cycle.

print(
    f"{STEPS} steps at 10 kHz: mean {durations.mean():.1f} µs, "
    f"99.9th percentile {np.quantile(durations, 0.999):.1f} µs, "
    f"worst step {durations.max():.1f} µs."
)
