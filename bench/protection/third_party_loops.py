"""Third-party plants that follow set points. No constant of the guard was set on these runs."""

import dataclasses
import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from bench.markdown_tables import table
from bench.protection.cells import spread, steps
from physmark import Guard, Status
from testbed.guard_settings import TABLE_SETTINGS
from testbed.simulators import TennesseeEastman
from testbed.working_life import FALSE_ALARM_PERIOD

Array = NDArray[np.float64]
PERIODS, SETTLING_PERIODS = 6, 2

ARM = """
<mujoco>
  <option timestep="0.002"/>
  <default>
    <joint axis="0 1 0" damping="0.5" armature="0.02"/>
    <geom type="capsule" size="0.03" fromto="0 0 0 0.4 0 0" contype="0" conaffinity="0"/>
  </default>
  <worldbody>
    <body><joint name="shoulder"/><geom/>
      <body pos="0.4 0 0"><joint name="elbow"/><geom/></body>
    </body>
  </worldbody>
  <actuator><motor joint="shoulder"/><motor joint="elbow"/></actuator>
</mujoco>
"""


class Tracking(Protocol):
    n_outputs: int
    n_inputs: int
    amplitude: float
    period: int  # steps after which its set points repeat

    def setpoints(self, step: int) -> Array: ...
    def read(self) -> Array: ...
    def follow(self, wanted: Array, seen: Array, watermark: Array) -> None: ...


class Arm:
    """Two links under gravity and PD control, at 100 steps a second. Angles are in radians."""

    n_outputs = n_inputs = 2
    amplitude, period = 0.5, 2000

    def __init__(self, seed: int) -> None:
        import mujoco

        self._model = mujoco.MjModel.from_xml_string(ARM)
        self._data, self._step = mujoco.MjData(self._model), mujoco.mj_step
        self._random, self._last = np.random.default_rng(seed), np.zeros(2)

    def setpoints(self, step: int) -> Array:
        phase = 2 * math.pi * step / self.period
        return np.array([0.8 * math.sin(2 * phase), 1.2 * math.sin(3 * phase)])

    def read(self) -> Array:
        return self._data.qpos + self._random.normal(0, 2e-4, 2)

    def follow(self, wanted: Array, seen: Array, watermark: Array) -> None:
        speed, self._last = (seen - self._last) / 0.01, seen
        self._data.ctrl = [60, 20] * (wanted - seen) - [5, 1] * speed + watermark
        self._data.qfrc_applied = self._random.normal(0, 0.2, 2)
        self._step(self._model, self._data, 5)


class MovingTennesseeEastman(TennesseeEastman):
    """The reactor's temperature, pressure and level step in turn, away and back."""

    period = 3000
    _MOVES = (("reactor_temperature", 2.0), ("reactor_pressure", -30.0), ("reactor_level", 3.0))

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self._usual = self._controller.setpoints

    def setpoints(self, step: int) -> Array:
        moved = [0 <= step % self.period - 500 * (i + 1) < 1500 for i in range(len(self._MOVES))]
        return np.array(moved) * [size for _, size in self._MOVES]

    def follow(self, wanted: Array, seen: Array, watermark: Array) -> None:
        names = [name for name, _ in self._MOVES]
        values = {n: getattr(self._usual, n) + move for n, move in zip(names, wanted, strict=True)}
        self._controller.setpoints = dataclasses.replace(self._usual, **values)
        self.advance(seen, watermark)


def run(plant: Tracking, seed: int) -> tuple[int, float, float, float]:
    """Return the false alarms, the share watched, and a replay's measured and expected delay."""
    guard = Guard(
        plant.n_outputs,
        plant.n_inputs,
        amplitude=plant.amplitude,
        n_setpoints=len(plant.setpoints(0)),
        seed=seed,
        **TABLE_SETTINGS | {"false_alarm_period": FALSE_ALARM_PERIOD},
    )

    def step(seen: Array) -> Status:
        wanted = plant.setpoints(guard.steps)
        plant.follow(wanted, seen, guard.step(seen[: plant.n_outputs], setpoints=wanted))
        return guard.status

    readings, statuses = [], []
    for _ in range(PERIODS * plant.period + np.random.default_rng(seed).integers(plant.period)):
        readings.append(plant.read())
        statuses.append(step(readings[-1]))
        if guard.alarm:
            guard.acknowledge()
    share = np.mean(np.array(statuses[SETTLING_PERIODS * plant.period :]) == Status.WATCHING)
    expected, replay = guard.expected_delay, enumerate(readings[-plant.period :], 1)
    delay = next((k for k, old in replay if step(old) == Status.ALARM), np.inf)
    return statuses.count(Status.ALARM), float(share), delay, expected


def tracking_loops(seeds: int) -> str:
    plants: dict[str, Callable[[int], Tracking]] = {
        "MuJoCo arm": Arm,
        "Tennessee Eastman": MovingTennesseeEastman,
    }
    rows = []
    for name, plant in tqdm(plants.items(), leave=False):
        runs = [run(plant(seed), seed) for seed in range(max(1, seeds // 4))]
        alarms, shares, delays, expected = zip(*runs, strict=True)
        watched = f"{np.mean(shares):.1%} ({min(shares):.0%})"
        rows.append(
            [name, len(runs), sum(alarms), watched, spread(delays), steps(np.median(expected))]
        )
    return table(["Plant", "Runs", "False alarms", "Watching", "Delay", "Expected"], rows)
