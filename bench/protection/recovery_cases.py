"""The cases that show the worth of the safeguards in the hold, the gains and the recovery."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

import physmark
from bench.protection.hold_changes import LOOPS
from bench.protection.standard_cases import Cases, Outcome
from physmark import Guard, Plant, Reason, Status
from testbed import sampled_plants, scenarios

BLOCK = 250  # steps between two looks at the guard
LONGEST_DELAY = 1000  # a replay that is missed counts as this
NO_REPLAYS = np.nan


def _lags(B: Any, poles: Any = 0.5, noise: Any = 0.3) -> Plant:
    sensors = np.ones(len(B))
    return Plant(np.diag(poles * sensors), B, np.diag(sensors), 1e-12, np.diag(noise**2 * sensors))


def _live(guard: Guard, plant: Any, steps: int, seed: int) -> tuple[int, float]:
    """Return the alarms, which are acknowledged, and the share of the steps that were watched."""
    alarms, watched, run = 0, [], physmark.simulate(plant, guard, 1, seed=seed, progress=False)
    for _ in range(4):
        run = physmark.simulate(run, guard, steps // 4, progress=False)
        watched.append(np.mean(run.status == Status.WATCHING))
        alarms += guard.alarm
        guard.acknowledge()
    return alarms, float(np.mean(watched))


def from_the_start(make: Callable[[int], Any], steps: int, seed: int, **options: Any) -> Outcome:
    plant = make(seed)
    guard = Guard(plant.n_outputs, plant.n_inputs, seed=seed, **options)
    return Outcome(*_live(guard, plant, steps, seed), NO_REPLAYS)


@cache
def _drifting_process(seed: int) -> Any:
    lag = (30, 100, 300)[seed % 3]
    plant = Plant.process(1, lag, 2, dt=1, noise=0.1, load=0.02)
    return physmark.close_loop(plant, controller=physmark.PID(3, lag))


def _late_process(seed: int) -> Plant:
    return Plant.process(1, 3, 30 + seed % 5 * 10, dt=1, noise=1, load=0)


def _slow_and_differencing(_: int) -> Plant:
    """The second sensor answers only to changes of the input."""
    A = [[0.998, 0, 0], [0, 0, 0], [0, 1, 0]]
    return Plant(A, [[0.002], [1], [0]], [[1, 0, 0], [0, 0.3, -0.3]], 1e-12, np.diag([0.09, 1]))


def during_a_change_of_hold(seed: int) -> Outcome:
    """A quick sensor is watched, and a slow one needs a hold. Replays begin in the change."""
    *sensors, size = list(LOOPS.values())[seed % 3]
    poles, gains, noise = np.transpose(sensors)
    guard, delays = Guard(2, 1, seed=seed, required=0, **size), []
    plant = _lags(np.c_[(1 - poles) * gains], poles, noise)
    runs = [physmark.simulate(plant, guard, BLOCK, seed=seed, progress=False)]
    while guard.steps < 10_000 and not guard.alarm:
        runs.append(physmark.simulate(runs[-1], guard, BLOCK, progress=False))
        if guard.reason == Reason.RELEARNING and len(delays) < 6:
            recording = np.tile(np.vstack([run.readings for run in runs[-2:]]), (3, 1))
            delays += scenarios.replay_delays(guard, recording, 1, LONGEST_DELAY, seed)
    watched = np.mean([run.status == Status.WATCHING for run in runs])
    delay = np.exp(np.log(np.minimum(delays or LONGEST_DELAY, LONGEST_DELAY)).mean())
    return Outcome(guard.alarm, watched, delay)


def after_a_long_silence(seed: int) -> Outcome:
    guard = Guard(1, 1, amplitude=1, hold=1, patience=np.inf, seed=seed)
    _live(guard, _lags([[1e-9]]), 60_000, seed)
    return Outcome(*_live(guard, _lags([[0.3]]), 4000, seed), NO_REPLAYS)


def after_a_change_of_plant(seed: int) -> Outcome:
    """Under a budget. The alarm for the change is not counted."""
    guard = Guard(1, 3, budget=1, hold=1, seed=seed)
    _live(guard, _lags([[0.5, 0, 0]]), 8000, seed)
    alarms, watched = _live(guard, _lags([[0, 0.3, 0]]), 12_000, seed)
    return Outcome(max(alarms - 1, 0), watched, NO_REPLAYS)


def at_operating_points(visits: list[tuple[float, Any, int]], seed: int, **options: Any) -> Outcome:
    """Each visit has a point, the gains of a plant without lags, and its steps."""
    random, alarms, watched = np.random.default_rng(seed), 0, []
    guard = Guard(*np.shape(visits[0][1]), hold=1, seed=seed, **options)
    echo = np.zeros(np.shape(visits[0][1])[0])
    for point, gains, steps in visits:
        B = np.array(gains)
        for noise in random.normal(0, 0.3, (steps, len(B))):
            echo = B @ guard.step(echo + noise, operating_point=point)
            watched.append(guard.status == Status.WATCHING)
            if guard.alarm:
                alarms += 1
                guard.acknowledge()
    return Outcome(alarms, np.mean(watched), NO_REPLAYS)


ALIKE, OPPOSED, ODD = np.array([[0.5], [0.5]]), np.array([[0.5], [-0.5]]), np.array([[0.6, 0.4]])

CASES: Cases = {
    "changes of hold": (during_a_change_of_hold, 12),
    "a drifting load in a change of hold": (
        partial(from_the_start, _drifting_process, 6000, amplitude=2, false_alarm_period=1e5),
        60,
    ),
    "a sensor that sees only changes": (
        partial(from_the_start, _slow_and_differencing, 100_000, amplitude=1, required=1),
        3,
    ),
    "a late echo": (partial(from_the_start, _late_process, 3000, amplitude=1.5, hold=1), 20),
    "an echo after a long silence": (after_a_long_silence, 4),
    "a changed plant under a budget": (after_a_change_of_plant, 10),
    "a point that no gain fits": (
        partial(at_operating_points, [(0, ALIKE, 2000), (1, OPPOSED, 4000)], amplitude=1),
        3,
    ),
    "operating points under a budget": (
        partial(
            at_operating_points, [(0, ODD, 3000), (1, -ODD, 2000), (2, ODD / 2, 2000)], budget=1
        ),
        6,
    ),
    "a command that leaps to a high gain": (
        partial(
            at_operating_points,
            [(0, ALIKE, 1500), (1, 5 * ALIKE, 1000), *[(0, ALIKE, 200), (1, ALIKE, 8)] * 10],
            amplitude=1,
        ),
        3,
    ),
    "young channels under a budget": (
        partial(
            from_the_start,
            cache(lambda seed: sampled_plants.quick(np.random.default_rng(seed))),
            8000,
            budget=1,
            false_alarm_period=1e6,
        ),
        20,
    ),
}

# Each safeguard's cases, from here or from the standard ones.
SHOWN_BY: dict[str, list[str]] = {
    "channels wait for rows": ["young channels", "Tennessee Eastman upsets", "a budget on struc"],
    "exploring while relearning": ["a changed plant under a budget"],
    "fresh rows for an echo that has come": ["an echo after a long silence"],
    "fresh rows for a new dead time": ["a late echo"],
    "no change of hold for a young model": ["changes of hold", "a drifting load in a change"],
    "lively outgoing tests": ["changes of hold", "a drifting load in a change"],
    "hold in stages": ["changes of hold", "a drifting load in a change"],
    "no hold that weakens an echo": ["a sensor that sees only changes"],
    "wavering gain": ["servo with friction 8"],
    "slow rise of a gain": ["a command that leaps to a high gain", "neutraliser"],
    "time for a proof at a low gain": ["batch reactor"],
    "coarse gain curve": ["batch reactor"],
    "one gain for shared signs": ["operating points under a budget"],
    "guess after a stall": ["a point that no gain fits"],
}
