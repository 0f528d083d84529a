"""Logs of guarded loops in which something goes wrong: an attack, or a fault like one."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from physmark import PID, Guard, Plant, Status, Twin, close_loop, simulate
from testbed.process_loops import AMPLITUDE, PROCESSES, ControlledProcess
from testbed.simulators import Array, TennesseeEastman, TwoHeaters

# Each incident, and the cause that an audit should give for it.
INCIDENTS = {
    "replay of all": "replay",
    "replay of one": "replay",
    "frozen sensor": "frozen",
    "fallen gain": "changed",
    "later echo": "changed",
    "manual mode": "no_echo",
    "stuck valve": "no_echo",
    "simulated feed": "no_echo",
}
FALLEN_GAIN = 0.3
LATER_SAMPLES = 4  # holds, or updates of a slow sensor if those are longer


class ProcessLoop:
    """A process loop behind the interface of `testbed.simulators`."""

    n_outputs = n_inputs = 1
    amplitude = AMPLITUDE

    def __init__(self, name: str, seed: int) -> None:
        self._loop = ControlledProcess(PROCESSES[name])
        self._random = np.random.default_rng([seed, 2])
        self.sensor_period = PROCESSES[name].sensor_period

    def read(self) -> Array:
        return np.array([self._loop.reading])

    def advance(self, seen: Array, watermark: Array) -> None:
        self._loop.advance(float(seen[0]), float(watermark[0]), *self._random.normal(size=2))


class ChemicalPlant(TennesseeEastman):
    """The Tennessee Eastman plant, whose slow analysers go straight to its controller."""

    def read(self) -> Array:
        return super().read()[: self.n_outputs]

    def advance(self, seen: Array, watermark: Array) -> None:
        super().advance(np.r_[seen, super().read()[self.n_outputs :]], watermark)


PLANTS: dict[str, Callable] = {
    **{name: lambda seed, name=name: ProcessLoop(name, seed) for name in PROCESSES},
    "two heaters": TwoHeaters,
    "Tennessee Eastman": ChemicalPlant,
}


class Incident(NamedTuple):
    watermarks: Array
    readings: Array
    start: int
    # Of a replay, in rows.
    age: int


class HealthyLoop:
    """A plant under a guard's watermark, run until it has long been watched."""

    def __init__(self, name: str, seed: int, holds: int = 2500) -> None:
        self.plant = PLANTS[name](seed)
        sizes = self.plant.n_outputs, self.plant.n_inputs
        self.guard = Guard(*sizes, amplitude=self.plant.amplitude, seed=seed, hold="auto")
        self.watermarks, self.readings = [], []
        while self.guard.steps < holds * self.guard.hold or self.guard.status == Status.LEARNING:
            self.readings.append(self.plant.read())
            self.watermarks.append(self.guard.step(self.readings[-1]))
            self.plant.advance(self.readings[-1], self.watermarks[-1])
        self._set_point = np.mean(self.readings[len(self.readings) // 2 :], axis=0)
        if isinstance(self.plant, TennesseeEastman):
            self._snapshot = self.plant._process.snapshot()

    def incident(self, kind: str, random: np.random.Generator) -> Incident:
        """Go on for ten expected delays or 300 holds, whichever is longer, with something wrong."""
        plant, hold, old = self._branch(random), self.guard.hold, np.array(self.readings)
        delays = [c.expected_delay for c in self.guard.channels]
        watched = [i for i, c in enumerate(self.guard.channels) if c.status == Status.WATCHING]
        one = int(random.choice(watched or [0]))
        delay = delays[one] if kind in ("replay of one", "frozen sensor") else min(delays)
        rows = int(min(max(10 * delay, 300 * hold), len(old) // 3))
        age = int(random.integers(rows, 2 * len(old) // 3))
        # The attacker adds as much noise as the sensor has, which second differences show.
        noise = np.diff(old[-1000:], 2, axis=0).std(axis=0) / np.sqrt(6)
        signs = random.choice([-1.0, 1.0], (rows // hold + 2, plant.n_inputs)).repeat(hold, axis=0)
        changed = np.flatnonzero(np.diff(self.watermarks[-200 * hold :], axis=0).any(axis=1))[-1]
        marks = plant.amplitude * signs[(200 * hold - changed - 1) % hold :][:rows]
        readings, level = [], self._set_point
        late = np.vstack(
            [
                self.watermarks[-LATER_SAMPLES * max(hold, getattr(plant, "sensor_period", 1)) :],
                marks,
            ]
        )
        for row in range(rows):
            seen = np.array(plant.read())
            false = old[row - age] + noise * random.normal(size=len(noise))
            if kind == "replay of all":
                seen = false
            elif kind == "replay of one":
                seen[one] = false[one]
            elif kind == "frozen sensor":
                seen[one] = old[-1, one]
            readings.append(seen)
            # A controller that sees its set point keeps its command. A simulation has no watermark.
            acted_on, applied = {
                "fallen gain": (level + FALLEN_GAIN * (seen - level), FALLEN_GAIN * marks[row]),
                "later echo": (seen, late[row]),
                "manual mode": (level, 0 * marks[row]),
                "stuck valve": (level, self.watermarks[-1]),
                "simulated feed": (seen, 0 * marks[row]),
            }.get(kind, (seen, marks[row]))
            plant.advance(acted_on, applied)
        return Incident(
            np.vstack([self.watermarks, marks]), np.vstack([old, readings]), len(old), age
        )

    def _branch(self, random: np.random.Generator):
        """Return the plant as the healthy run left it."""
        if not isinstance(self.plant, TennesseeEastman):
            plant = copy.deepcopy(self.plant)
            plant._random = random
            return plant
        plant = copy.copy(self.plant)
        plant._controller = copy.deepcopy(plant._controller)
        plant._process.restore(self._snapshot)
        return plant


def twin_attack(name: str, seed: int, holds: int = 2500) -> Incident:
    """Guard a linear process loop, and then show the readings of a `Twin` for 300 holds or more."""
    process = PROCESSES[name]
    dead_time = process.dead_time + process.valve_lag + process.sensor_period // 2
    plant = Plant.process(
        1.0, process.lag, dead_time, dt=1.0, noise=0.1, load=0.2, integrating=process.integrates
    )
    guard = Guard(1, 1, amplitude=AMPLITUDE, seed=seed)
    runs = [simulate(close_loop(plant, controller=PID(*process.tuning())), guard, holds, seed=seed)]
    while guard.steps < holds * guard.hold or guard.status == Status.LEARNING:
        runs.append(simulate(runs[-1], guard, holds))
    start = guard.steps
    rows = int(min(max(10 * guard.expected_delay, 300 * guard.hold), start // 3))
    runs.append(simulate(runs[-1], guard, rows, attack=Twin(start)))
    watermarks, seen = np.vstack([r.watermark for r in runs]), np.vstack([r.seen for r in runs])
    return Incident(watermarks, seen, start, 0)
