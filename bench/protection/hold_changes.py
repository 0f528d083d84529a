"""Replays that begin while a guard changes its hold."""

import copy
import itertools

import numpy as np
from tqdm import tqdm

from bench.markdown_tables import table
from physmark import Guard, Status

# Each sensor's pole, gain and noise, and the guard's size.
LOOPS = {
    "Lags of 3 and 120": ((0.67, 1, 0.2), (0.992, 1, 0.2), {"amplitude": 1}),
    "Lags of 2 and 700, a strong echo": ((0.5, 1, 0.05), (0.9986, 1, 0.1), {"amplitude": 1}),
    "Lags of 4 and 400, a weak echo": ((0.75, 1, 0.45), (0.9975, 1, 0.15), {"amplitude": 1}),
    "Lags of 2 and 400, a budget": ((0.5, 0.3, 0.04), (0.9975, 3, 0.3), {"budget": 1}),
}
STEPS = 40_000
STEPS_BETWEEN_REPLAYS = 150
RECORDED_STEPS = 500
FIRST_SEED = 100  # the constants were set on lower ones
MOST_DELAYS_WAITED = 50


def _delay(guard: Guard, recording: list[np.ndarray], expected: float) -> float:
    attacked = copy.copy(guard)
    waited = range(1, int(MOST_DELAYS_WAITED * expected))
    for step, reading in zip(waited, itertools.cycle(recording), strict=False):
        attacked.step(reading)
        if attacked.alarm:
            return step / expected
    return np.inf


def _run(name: str, seed: int) -> tuple[list[float], list[float], int]:
    """Return the delays of replays from before a change and from within it, and false alarms."""
    *sensors, size = LOOPS[name]
    (poles, gains, noise_sizes), state = np.transpose(sensors), np.zeros(2)
    noises = np.random.default_rng(seed).normal(0, noise_sizes, (STEPS, 2))
    guard, readings = Guard(2, 1, seed=seed, **size), []
    older, recent, alarms = [], [], 0
    hold, changing, expected, before = 1, False, np.inf, []
    for step, noise in enumerate(noises):
        if guard.status in (Status.WATCHING, Status.PARTIAL):
            changing, expected = False, guard.channels[0].expected_delay
        readings.append(state + noise)
        state = poles * state + (1 - poles) * gains * guard.step(readings[-1])[0]
        if guard.hold != hold and not changing:
            changing, before = expected < np.inf, readings[-RECORDED_STEPS * hold :]
        hold = guard.hold
        if guard.alarm:
            alarms += 1
            guard.acknowledge()
        if changing and step % STEPS_BETWEEN_REPLAYS == 0:
            older.append(_delay(guard, before, expected))
            recent.append(_delay(guard, readings[-RECORDED_STEPS:], expected))
    return older, recent, alarms


def _cells(delays: list[float]) -> list[str]:
    return [f"{np.median(delays):.1f} ({max(delays):.1f})", f"{np.mean(np.less(delays, 4)):.1%}"]


def hold_changes(seeds: int) -> str:
    rows = []
    for name in LOOPS:
        numbers = range(FIRST_SEED, FIRST_SEED + max(1, seeds // 4))
        runs = [_run(name, seed) for seed in tqdm(numbers, desc=name, leave=False)]
        older, recent = ([delay for run in runs for delay in run[kind]] for kind in (0, 1))
        alarms = sum(run[2] for run in runs)
        rows.append([name, alarms, len(older), *_cells(older), *_cells(recent)])
    header = ["Loop", "False alarms", "Replays of each kind", "Delay, from before", "Within 4"]
    return table([*header, "Delay, the last 500 steps", "Within 4"], rows)
