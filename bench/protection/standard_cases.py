"""Short runs of a guard under every kind of strain, for comparing two versions of it.

A case is a function of a seed, which gives one `Outcome`.
"""

import copy
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

import physmark
from bench.protection import working_life
from physmark import Guard, Plant, Reason, Status
from testbed import excitations, quiet_loops, rigs, sampled_plants, scenarios, single_loops
from testbed.guard_settings import TABLE_SETTINGS
from testbed.simulators import Array, Cessna, TennesseeEastman, TwoHeaters
from testbed.working_life import WorkingLife
from testbed.working_loops import WornValve

LONGEST_DELAY = 3000  # a replay that is missed counts as this
REPLAYS = 5
RECORD_STEPS, LEARNING_STEPS = 20_000, 3000

Record = tuple[Array, Array]  # readings and watermarks
Strain = Callable[[Array, np.random.Generator], Array]


class Outcome(NamedTuple):
    alarms: int  # false ones
    watched: float  # a share of the steps
    delay: float  # the geometric mean of the replays'
    spend: float = np.nan  # over the budget, or over the full amplitude's


def _typical(delays: list[float]) -> float:
    return float(np.exp(np.log(np.minimum(delays, LONGEST_DELAY)).mean()))


def on_record(make: Callable[[int], Record], seed: int) -> Outcome:
    """The guard observes a record. From half-way on, copies of it get older readings."""
    readings, watermarks = make(seed)
    guard = Guard(readings.shape[1], watermarks.shape[1], amplitude=1, **TABLE_SETTINGS)
    rows, alarms, watched, delays = len(readings), 0, 0, []
    age = int(0.277 * rows)
    for stop in np.linspace(0.5 * rows, 0.9 * rows, REPLAYS).astype(int):
        while guard.steps < stop:
            new = slice(guard.steps, stop)
            watched += np.sum(guard._observe_block(readings[new], watermarks[new])[0] == 1)
            if guard.alarm:
                alarms += 1
                guard.acknowledge()
        attacked, shown = copy.copy(guard), watermarks[stop : stop + LONGEST_DELAY]
        attacked._observe_block(readings[stop - age :][: len(shown)], shown)
        delays.append(attacked.steps - stop if attacked.alarm else np.inf)
    return Outcome(alarms, watched / guard.steps, _typical(delays))


@cache
def _random_record(seed: int) -> Record:
    plant = Plant.random(*((2, 2, 2), (3, 1, 1))[seed % 2], seed=seed)
    amplitude = scenarios.amplitude_for(plant, (0.3, 1, 3, 10)[seed // 2 % 4])
    return scenarios.healthy_record(plant, amplitude, RECORD_STEPS, seed)


def _strained(strain: Strain, seed: int) -> Record:
    readings, watermarks = _random_record(seed)
    return strain(readings, np.random.default_rng(seed)), watermarks


def _during(y: Array, every: int, steps: int) -> Array:
    step = np.arange(len(y))[:, np.newaxis]
    return (step >= LEARNING_STEPS) & (step % every < steps)


def _mixed_bursts(y: Array, random: np.random.Generator) -> Array:
    sizes = random.choice([0.5, 1, 2, 5], len(y)).repeat(300)[: len(y), np.newaxis]
    return y + _during(y, 300, 60) * sizes * random.normal(0, y.std(axis=0), y.shape)


def _kept(y: Array, kept: Array) -> Array:
    """Each step that is `kept` repeats the reading before it."""
    return y[np.maximum.accumulate(np.where(kept.ravel(), 0, np.arange(len(y))))]


def _garbage(y: Array, random: np.random.Generator) -> Array:
    return np.where(_during(y, 2500, 20), random.normal(0, 1e9, y.shape), y)


def _huge_steps(y: Array, random: np.random.Generator) -> Array:
    levels = random.normal(0, 1e3 * y.std(), (len(y) // 2500 + 1, y.shape[1])).repeat(2500, axis=0)
    return y + lfilter([0.2], [1, -0.8], levels[: len(y)], axis=0)


STRAINS: dict[str, Strain] = {
    "no strain": lambda y, _: y,
    **scenarios.NUISANCES,
    "small bursts": _mixed_bursts,
    "a clipped sensor": lambda y, _: np.minimum(y, 0.0),
    "a lossy link": lambda y, random: np.where(random.random(y.shape) < 0.1, np.nan, y),
    "a slow sensor": lambda y, _: _kept(y, np.arange(len(y)) % 4 > 0),
    "stalls": lambda y, _: _kept(y, _during(y, 900, 30)),
    "slips of a sample": lambda y, _: np.where(_during(y, 3000, 1500), np.roll(y, 1, axis=0), y),
    "garbage": _garbage,
    "garbage at the start": lambda y, random: np.vstack(
        [1e12 * y[:30], scenarios.NUISANCES["spikes"](y, random)[30:]]
    ),
    "huge steps": _huge_steps,
}


@cache
def _simulated_record(kind: type[scenarios.Simulator], steps: int, seed: int) -> Record:
    loop = scenarios.GuardedLoop(kind(seed), seed)
    loop.run(2500)
    if kind is TennesseeEastman:
        loop.simulator.upset((1, 7, 8)[seed % 3])
    loop.run(steps - 2500)
    return np.array(loop.seen)[:, : kind.n_outputs], np.array(loop.watermarks)


@cache
def _offset_record(seed: int) -> Record:
    inputs, outputs = excitations.staircase(seed)
    return outputs, inputs[:, np.newaxis] + 50


def steam_generator(directory: Path, seed: int) -> Outcome:
    """A DaISy record, whose oxygen is at zero for much of the time. No seed changes it."""
    table = np.loadtxt(directory / "steam_generator.csv", delimiter=",", skiprows=1)
    return on_record(lambda _: (table[:, -4:], table[:, -8:-4]), seed)


@cache
def _excited_record(seed: int) -> Record:
    inputs, outputs = list(excitations.EXCITATIONS.values())[seed % 3](seed)
    return outputs, inputs[:, np.newaxis]


@cache
def _rig_record(seed: int) -> Record:
    rig = rigs.rig(seed, excitation=("signs", "levels", "noise")[seed % 3], scale=1)
    return rig.outputs, rig.inputs[:, np.newaxis]


def in_a_loop(make: Callable[[int], tuple[Any, dict[str, Any]]], steps: int, seed: int) -> Outcome:
    """The guard watermarks a linear plant. The second half of the run is judged."""
    plant, options = make(seed)
    settings = {"false_alarm_period": 1e8, "required": ()} | options
    guard = Guard(plant.n_outputs, plant.n_inputs, seed=seed, **settings)
    run = first = physmark.simulate(plant, guard, steps // 2, seed=seed, progress=False)
    alarms, watched, spends, delays = 0, [np.mean(run.status == Status.WATCHING)], [], []
    for replay in range(REPLAYS):
        run = physmark.simulate(run, guard, steps // (2 * REPLAYS), progress=False)
        if guard.alarm:
            alarms += 1
            guard.acknowledge()
        watched.append(np.mean(run.status == Status.WATCHING))
        if "budget" in options:
            spends.append(run.spend() / options["budget"])
        else:
            spends.append(np.mean(run.watermark**2) / options["amplitude"] ** 2)
        delays += scenarios.replay_delays(guard, first.readings, 1, LONGEST_DELAY, replay)
    share = np.average(watched, weights=[REPLAYS] + [1] * REPLAYS)
    return Outcome(alarms, share, _typical(delays), np.mean(spends))


@cache
def _budgeted(draw: Callable[[np.random.Generator], Plant], share: float, seed: int) -> Any:
    plant = draw(np.random.default_rng(seed))
    return plant, {"budget": share * physmark.design(plant, 1).base_cost}


@cache
def _process(target: float | None, seed: int) -> Any:
    lag, dead_time = ((5, 1), (20, 2), (30, 40), (300, 8), (60, 120))[seed % (2 if target else 5)]
    plant = Plant.process(1, lag, dead_time, dt=1, noise=0.1, load=0.02)
    horizon = dead_time + 1 + max(dead_time + 1, lag / 4)
    loop = physmark.close_loop(plant, controller=physmark.PID(lag / horizon, min(lag, 4 * horizon)))
    return loop, {"amplitude": 4.0 if target else 2.0, "target_delay": target}


def on_a_valve(seed: int) -> Outcome:
    """A guard with a target is told nothing of a flow loop's steps. Every other valve sticks."""
    loop = quiet_loops.WorkingLoop(WornValve, seed, stiction=2 * (seed % 2))
    trial = quiet_loops.Trial(loop, seed, amplitude=6, target_delay=300, false_alarm_period=3e8)
    found = trial.run(RECORD_STEPS // 2).measure(2 * REPLAYS, 1000)
    return Outcome(found.alarms, found.watching, _typical(found.delays), found.power / 36)


def at_work(name: str, seed: int) -> Outcome:
    """The guard is told a working loop's command, set point and operating point."""
    case = working_life.CASES[name]
    life = WorkingLife(case.loop(seed), seed, point=case.point)
    life.run(RECORD_STEPS)
    delays = []
    for phase in np.linspace(*case.attacked, 3).astype(int):
        life.run_to(phase)
        delays.append(life.replay_delay())
    return Outcome(life.alarms, life.reasons[Reason.NONE] / life.reasons.total(), _typical(delays))


Cases = dict[str, tuple[Callable[[int], Outcome], int]]  # each with its number of runs

CASES: Cases = {
    **{name: (partial(on_record, partial(_strained, f)), 8) for name, f in STRAINS.items()},
    "steps in single loops": (partial(on_record, cache(single_loops.stepped_record)), 120),
    **{
        name: (partial(on_record, partial(_simulated_record, kind, steps)), 3)
        for name, kind, steps in (
            ("Tennessee Eastman upsets", TennesseeEastman, 4500),
            ("two heaters", TwoHeaters, 10_000),
            ("an aircraft", Cessna, 10_000),
        )
    },
    "an excitation with an offset": (partial(on_record, _offset_record), 3),
    "held excitations": (partial(on_record, _excited_record), 24),
    "rigs": (partial(on_record, _rig_record), 30),
    "process loops": (partial(in_a_loop, partial(_process, None), 30_000), 10),
    "a target on a valve": (on_a_valve, 4),
    "a target delay": (partial(in_a_loop, partial(_process, 300), 40_000), 4),
    **{
        f"a budget on {name}": (partial(in_a_loop, partial(_budgeted, draw, share), 30_000), 6)
        for name, draw, share in (
            ("quick plants", sampled_plants.quick, 0.05),
            ("slow plants", sampled_plants.process, 0.5),
            ("structures", sampled_plants.structure, 0.5),
        )
    },
    **{
        name[0].lower() + name[1:]: (partial(at_work, name), 1)
        for name in (
            "Heater, in an overload",
            "Heater, 50 to 600 steps after a step",
            "Neutraliser, at pH 7",
            "Batch reactor",
            "Servo with friction 8",
        )
    },
}
