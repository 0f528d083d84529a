"""The cases that show the worth of the safeguards in the hold, the gains and the recovery."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import physmark
from bench.protection.standard_cases import Cases, Outcome
from bench.protection.third_party_loops import MovingTennesseeEastman
from physmark import Guard, Plant, Reason, Status
from testbed import scenarios
from testbed.guard_settings import TABLE_SETTINGS
from testbed.working_life import WorkingLife
from testbed.working_loops import BatchReactor, Loop, Neutraliser, Servo

BLOCK = 250  # steps between two looks at the guard
LONGEST_DELAY = 1000  # a replay that is missed counts as this
NO_REPLAYS = np.nan
ALIKE, OPPOSED = np.array([[0.5], [0.5]]), np.array([[0.5], [-0.5]])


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


def _late_process(seed: int) -> Plant:
    return Plant.process(1, 3, 30 + seed % 5 * 10, dt=1, noise=1, load=0)


def _slow_and_differencing(_: int) -> Plant:
    """The second sensor answers only to changes of the input."""
    A = [[0.998, 0, 0], [0, 0, 0], [0, 1, 0]]
    return Plant(A, [[0.002], [1], [0]], [[1, 0, 0], [0, 0.3, -0.3]], 1e-12, np.diag([0.09, 1]))


def during_a_change_of_hold(poles: Any, noise: Any, seed: int) -> Outcome:
    """A quick sensor is watched, and a slow one needs a hold. Replays begin in the first change."""
    poles, noise = np.array(poles), np.array(noise)
    guard, holds, delays = Guard(2, 1, amplitude=1, required=0, seed=seed), {1}, []
    plant = _lags(np.c_[1 - poles], poles, noise)
    runs = [physmark.simulate(plant, guard, BLOCK, seed=seed, progress=False)]
    while guard.steps < 10_000 and not guard.alarm:
        runs.append(physmark.simulate(runs[-1], guard, BLOCK, progress=False))
        holds.add(guard.hold)
        if guard.reason == Reason.RELEARNING and len(holds) == 2:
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


def a_gain_that_was_learned_in_a_replay(seed: int) -> Outcome:
    """The echo goes just after a move to a new point, and returns later."""
    visits = [(0, ALIKE, 1500), (1, ALIKE, 60), (1, 0 * ALIKE, 1200), (1, ALIKE, 2000)]
    return at_operating_points(visits, seed, amplitude=1)


def three_inputs_at_three_points(seed: int) -> Outcome:
    B = np.random.default_rng(seed).uniform(0.3, 0.6, (2, 3))
    return at_operating_points([(0, B, 3000), (1, -B, 2000), (2, B / 2, 2000)], seed, budget=1)


def a_young_working_loop(
    make: Callable[[int], Loop], point: str, steps: int, seed: int, **options: Any
) -> Outcome:
    life = WorkingLife(make(seed), seed, point=point, **options)
    life.run(steps)
    return Outcome(life.alarms, life.watching_share(), NO_REPLAYS)


def first_setpoint_steps(seed: int) -> Outcome:
    plant, watched = MovingTennesseeEastman(seed), 0
    sizes = {"amplitude": plant.amplitude, "n_setpoints": len(plant.setpoints(0))}
    guard = Guard(plant.n_outputs, plant.n_inputs, seed=seed, **sizes | TABLE_SETTINGS)
    while guard.steps < 700 and not guard.alarm:
        seen, wanted = plant.read(), plant.setpoints(guard.steps)
        plant.follow(wanted, seen, guard.step(seen[: plant.n_outputs], setpoints=wanted))
        watched += guard.status == Status.WATCHING
    return Outcome(guard.alarm, watched / guard.steps, NO_REPLAYS)


CASES: Cases = {
    "a hold beside a strong echo": (
        partial(during_a_change_of_hold, (0.5, 0.9986), (0.05, 0.1)),
        10,
    ),
    "a hold beside a weak echo": (
        partial(during_a_change_of_hold, (0.75, 0.9975), (0.45, 0.15)),
        10,
    ),
    "a sensor that sees only changes": (
        partial(from_the_start, _slow_and_differencing, 100_000, amplitude=1, required=1),
        3,
    ),
    "a late echo": (partial(from_the_start, _late_process, 2000, amplitude=1.5, hold=1), 40),
    "a first set-point step": (first_setpoint_steps, 10),
    "an echo after a long silence": (after_a_long_silence, 6),
    "a changed plant under a budget": (after_a_change_of_plant, 10),
    "a point that no gain fits": (
        partial(at_operating_points, [(0, ALIKE, 2000), (1, OPPOSED, 4000)], amplitude=1),
        3,
    ),
    "a replay at a new point": (a_gain_that_was_learned_in_a_replay, 6),
    "operating points under a budget": (three_inputs_at_three_points, 8),
    "a young servo with friction": (
        partial(a_young_working_loop, partial(Servo, friction=8), "speed_wanted", 6000),
        15,
    ),
    "a young batch reactor": (partial(a_young_working_loop, BatchReactor, "command", 20_000), 3),
    "a neutraliser's first ramps": (
        partial(a_young_working_loop, Neutraliser, "command", 21_000, amplitude=20),
        8,
    ),
}

# Each safeguard's cases, from here or from the standard ones.
SHOWN_BY: dict[str, list[str]] = {
    "channels wait for rows": ["a first set-point step"],
    "exploring while relearning": ["a changed plant under a budget"],
    "fresh rows for an echo that has come": ["an echo after a long silence"],
    "fresh rows for a new dead time": ["a late echo"],
    "no change of hold for a young model": ["a hold beside"],
    "lively outgoing tests": ["a hold beside"],
    "hold in stages": ["a hold beside"],
    "no hold that weakens an echo": ["a sensor that sees only changes"],
    "wavering gain": ["a young servo with friction"],
    "second batch of a wavering gain": ["a replay at a new point"],
    "slow rise of a gain": ["a neutraliser's first ramps"],
    "time for a proof at a low gain": ["a young batch reactor"],
    "coarse gain curve": ["a young batch reactor"],
    "one gain for shared signs": ["operating points under a budget"],
    "guess after a stall": ["a point that no gain fits"],
}
