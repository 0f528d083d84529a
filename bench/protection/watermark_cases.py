"""The cases that show the worth of the safeguards in the watermark's size and shape."""

from functools import cache, partial
from typing import Any

import numpy as np

import physmark
from bench.protection.standard_cases import LONGEST_DELAY, Cases, Outcome, in_a_loop
from physmark import Guard, Plant, Status
from testbed import quiet_loops, sampled_plants
from testbed.working_loops import WornValve

BLOCK = 250  # steps, after which an alarm is acknowledged


def _lag(gain: float, noise: float = 1.0) -> Plant:
    return Plant(A=0.8, B=0.2 * gain, C=1, Q=1e-9, R=noise**2)


def _run(plant: Plant, guard: Guard, steps: int, seed: int) -> tuple[float, float]:
    """Return the share of the steps that were watched, and the spend."""
    run: Any = plant
    found = []
    for block in range(steps // BLOCK):
        run = physmark.simulate(run, guard, BLOCK, seed=None if block else seed, progress=False)
        found.append((np.mean(run.status == Status.WATCHING), run.spend()))
        guard.acknowledge()
    watched, spend = np.mean(found, axis=0)
    return watched, spend


def after_a_change(plants: tuple[Plant, Plant, Plant], seed: int) -> Outcome:
    """The second plant lasts 2,000 steps, and the next 3,000 are judged. The budget is one."""
    first, second, third = plants
    guard = Guard(1, 1, budget=1, hold=1, seed=seed)
    physmark.simulate(first, guard, 40_000, seed=seed, record_every=None, progress=False)
    _run(second, guard, 2000, seed + 1)
    watched, spend = _run(third, guard, 3000, seed + 2)
    return Outcome(0, watched, min(guard.expected_delay, LONGEST_DELAY), spend)


def after_a_pause(seed: int) -> Outcome:
    """One of two inputs is paused while the guard relearns. The time after that is judged."""
    plant = Plant(A=0.6, B=[[0.5, 0.4]], C=1, Q=1e-9, R=0.1)
    guard = Guard(1, 2, budget=3, amplitude=1, hold=1, seed=seed)
    physmark.simulate(plant, guard, 3300, attack=physmark.Twin(3000), seed=seed, progress=False)
    guard.acknowledge()
    guard.pause(0)
    _run(plant, guard, 1500, seed + 1)
    guard.resume()
    return Outcome(0, _run(plant, guard, 5000, seed + 2)[0], np.nan)


def behind_a_dead_time(seed: int) -> Outcome:
    """The first 3,000 steps are judged."""
    plant = Plant.process(15, 5, 300, dt=1, noise=1, load=0)
    guard = Guard(1, 1, budget=1, hold=1, seed=seed)
    run = physmark.simulate(plant, guard, 3000, seed=seed, progress=False)
    return Outcome(0, np.mean(run.status == Status.WATCHING), np.nan, run.spend())


@cache
def _chain(_: int) -> Any:
    plant = sampled_plants.chain()
    return plant, {"budget": 0.5 * physmark.design(plant, 1).base_cost}


@cache
def _wide_plant(seed: int) -> Any:
    plant = Plant.random(8, 8, 6, seed=seed)
    return plant, {"budget": 0.05 * physmark.design(plant, 1).base_cost, "false_alarm_period": 1e6}


def with_a_dead_band(seed: int) -> Outcome:
    """The delay is that of the slowest replay in twenty, which the target of 300 is for."""
    loop = quiet_loops.WorkingLoop(WornValve, seed, deadband=1)
    trial = quiet_loops.Trial(loop, seed, amplitude=4, target_delay=300, false_alarm_period=3e8)
    found = trial.run(8000).measure(60, 100)
    delay = min(found.slow_delay(), LONGEST_DELAY)
    return Outcome(found.alarms, found.watching, delay, found.power / 16)


CHANGES = {
    "an actuator that comes alive": (_lag(0), _lag(30), _lag(30)),
    "a gain that rises by half": (_lag(5), _lag(7.5), _lag(7.5)),
    "a spell of loud noise": (_lag(3), _lag(3, noise=10), _lag(3)),
    "a spell of readings on another scale": (_lag(3), _lag(90, noise=30), _lag(3)),
}

CASES: Cases = {
    **{name: (partial(after_a_change, plants), 6) for name, plants in CHANGES.items()},
    "a pause after an alarm": (after_a_pause, 16),
    "a budget behind a dead time": (behind_a_dead_time, 8),
    "a budget on a chain": (partial(in_a_loop, _chain, 80_000), 4),
    "a budget on six inputs": (partial(in_a_loop, _wide_plant, 24_000), 10),
    "a target with a dead band": (with_a_dead_band, 3),
}

# Each safeguard's cases, from here or from the standard ones.
SHOWN_BY: dict[str, list[str]] = {
    "long cost meter": ["a budget on a chain"],
    "assumed slow answer": ["a budget on a chain"],
    "slow growth": ["a budget behind a dead time"],
    "quick cost meter": ["an actuator that comes alive"],
    "rise of the echo": ["a gain that rises by half"],
    "no shrinking for noise": ["a spell of"],
    "end of a loud spell": ["a spell of"],
    "regrowth in doubt": ["a pause after an alarm"],
    "gradual turn": ["a budget on six inputs"],
    "colour": ["a budget on structures", "a budget on slow plants"],
    "short repeats": ["a target with a dead band"],
    "louder in a transient": ["a target on a valve"],
    "age of the evidence": ["a target delay"],
}
