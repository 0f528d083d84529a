"""Replays of one sensor among live ones, on which the controller acts."""

import copy
import functools
import multiprocessing
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

import physmark
from bench.markdown_tables import table
from bench.protection.cells import spread, steps
from physmark import Guard, Plant, Status
from testbed.guard_settings import TABLE_SETTINGS
from testbed.scenarios import GuardedLoop, Simulator
from testbed.simulators import Cessna, TennesseeEastman, TwoHeaters

REPLAY_AGE = 2000
ATTACK_STEPS = range(6000, 8001, 500)


class Attack(NamedTuple):
    delay: float
    named_first: bool
    expected_delay: float
    covered: int


def covered(guard: Guard) -> int:
    return sum(channel.status == Status.WATCHING for channel in guard.channels)


def replay_in_a_fork(loop: GuardedLoop, sensor: int) -> Attack:
    """A third-party simulator cannot be copied, but its process can."""
    context = multiprocessing.get_context("fork")
    results = context.SimpleQueue()

    def attack() -> None:
        delay = loop.replay(REPLAY_AGE, [sensor])
        results.put((delay, loop.guard.suspect_channels[:1] == (sensor,)))

    child = context.Process(target=attack)
    child.start()
    child.join()
    if child.exitcode != 0:
        raise RuntimeError("The attack's process failed.")
    return Attack(*results.get(), loop.guard.channels[sensor].expected_delay, covered(loop.guard))


def replay_in_a_copy(run: physmark.SimulationResult, guard: Guard, sensor: int) -> Attack:
    start = guard.steps + REPLAY_AGE
    attack = physmark.Replay(start, length=REPLAY_AGE, channels=[sensor])
    attacked = physmark.simulate(run, copy.copy(guard), REPLAY_AGE + 500, attack=attack)
    delay = np.inf if attacked.alarm_step is None else attacked.alarm_step + 1 - start
    named_first = attacked.suspect_channels[:1] == (sensor,)
    return Attack(delay, named_first, guard.channels[sensor].expected_delay, covered(guard))


def row(name: str, sensors: int, groups: Sequence[Sequence[Attack]]) -> list[object]:
    """Each group holds the attacks on one sensor of one plant."""
    attacks = [attack for group in groups for attack in group]
    medians = [np.median([attack.delay for attack in group]) for group in groups]
    expected = [np.median([attack.expected_delay for attack in group]) for group in groups]
    ratios = np.array(expected) / medians
    return [
        name,
        f"{min(attack.covered for attack in attacks)} of {sensors}",
        len(attacks),
        f"{np.mean([np.isfinite(attack.delay) for attack in attacks]):.0%}",
        f"{np.mean([attack.named_first for attack in attacks]):.0%}",
        spread(medians) if len(groups) > 1 else steps(medians[0]),
        " to ".join(dict.fromkeys(f"{ratio:.1f}" for ratio in (ratios.min(), ratios.max()))),
    ]


def simulator_rows(
    kind: type[Simulator], names: Mapping[int, str], seeds: int
) -> list[list[object]]:
    attacks: dict[int, list[Attack]] = {sensor: [] for sensor in names}
    for seed in tqdm(range(seeds), desc=kind.__name__, leave=False):
        loop = GuardedLoop(kind(seed), seed)
        for step in ATTACK_STEPS:
            loop.run(step - loop.guard.steps)
            for sensor in names:
                attacks[sensor].append(replay_in_a_fork(loop, sensor))
    return [row(name, kind.n_outputs, [attacks[sensor]]) for sensor, name in names.items()]


def random_plant_row(size: tuple[int, int, int], amplitude: float, plants: int) -> list[object]:
    groups = []
    for seed in tqdm(range(plants), desc=f"size {size}", leave=False):
        guard = Guard(*size[1:], amplitude=amplitude, seed=seed, **TABLE_SETTINGS)
        go_on = functools.partial(physmark.simulate, watermarker=guard, record_every=None)
        run = go_on(Plant.random(*size, seed=seed), steps=ATTACK_STEPS[0] - REPLAY_AGE, seed=seed)
        rounds = []
        for _ in range(11):
            rounds.append([replay_in_a_copy(run, guard, sensor) for sensor in range(size[1])])
            run = go_on(run, steps=200)
        groups += zip(*rounds, strict=True)
    return row(f"Random {'/'.join(map(str, size))}, amplitude {amplitude}", size[1], groups)


def one_sensor(seeds: int) -> str:
    chemical = {0: "A feed", 6: "reactor pressure", 8: "reactor temperature", 9: "purge rate"}
    rows = [
        random_plant_row((5, 5, 5), 1, max(1, seeds // 2)),
        random_plant_row((10, 10, 3), 2, max(1, seeds // 2)),
        *simulator_rows(TwoHeaters, {0: "Heater 1", 1: "Heater 2"}, seeds),
        *simulator_rows(
            TennesseeEastman,
            {i: f"Tennessee Eastman, {name}" for i, name in chemical.items()},
            seeds,
        ),
        *simulator_rows(Cessna, {2: "Cessna, bank", 3: "Cessna, roll rate"}, seeds),
    ]
    header = ["Sensor", "Covered, at least", "Attacks", "Caught", "Named first", "Delay"]
    return table([*header, "Expected / measured"], rows)
