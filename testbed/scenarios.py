"""The pieces of the protection benchmark, which the tests use too, in short runs."""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
from scipy.signal import lfilter

import physmark
from physmark import Guard, Plant, Status
from testbed.guard_settings import TABLE_SETTINGS
from testbed.simulators import Array, Cessna, TennesseeEastman, TwoHeaters

Simulator = Cessna | TennesseeEastman | TwoHeaters

# DaISy records: the columns of the excitation and of the outputs, and the target for the delay.
RECORDS = {
    "evaporator": (slice(0, 3), slice(3, 6), 60),
    "flexible_structure": (slice(0, 2), slice(2, 30), 20),
    "hair_dryer": (slice(0, 1), slice(1, 2), 30),
    "heat_exchanger": (slice(1, 2), slice(2, 3), 400),
}


class GuardedLoop:
    """A third-party simulator with a guard in its loop."""

    def __init__(
        self, simulator: Simulator, seed: int, settings: Mapping[str, Any] = TABLE_SETTINGS
    ) -> None:
        self.simulator = simulator
        self.guard = Guard(
            simulator.n_outputs,
            simulator.n_inputs,
            amplitude=simulator.amplitude,
            seed=seed,
            **settings,
        )
        self.seen: list[Array] = []
        self.watermarks: list[Array] = []
        self.statuses: list[Status] = []

    def run(self, steps: int) -> None:
        for _ in range(steps):
            self._step(self.simulator.read())

    def replay(self, age: int, sensors: slice | list[int] = slice(None)) -> float:
        """Show the controller and the guard readings `age` steps old. Return the delay."""
        for delay in range(1, age + 1):
            seen = self.simulator.read()
            seen[sensors] = self.seen[-age][sensors]
            self._step(seen)
            if self.guard.alarm:
                return delay
        return np.inf

    def _step(self, seen: Array) -> None:
        watermark = self.guard.step(seen[: self.guard.n_outputs])
        self.simulator.advance(seen, watermark)
        self.seen.append(seen)
        self.watermarks.append(watermark)
        self.statuses.append(self.guard.status)


def load_record(directory: Path, name: str) -> tuple[Array, Array]:
    """Return a record's readings, and its excitation less the mean."""
    excitation, outputs, _ = RECORDS[name]
    table = np.loadtxt(directory / f"{name}.csv", delimiter=",", skiprows=1)
    return table[:, outputs], table[:, excitation] - table[:, excitation].mean(axis=0)


def splices(rows: int, count: int, seed: int) -> Iterator[tuple[int, int]]:
    """Yield the row at which a replay starts and its age, over the later part of a record."""
    random = np.random.default_rng(seed)
    for start in np.linspace(0.4 * rows, 0.85 * rows, count).astype(int):
        yield int(start), int(random.integers(rows // 8, rows // 3))


def spliced_delays(readings: Array, watermarks: Array, count: int) -> tuple[Guard, list[float]]:
    """Return a guard that saw the whole clean record, and the delays of spliced replays."""
    guard = Guard(
        readings.shape[1], watermarks.shape[1], amplitude=np.abs(watermarks).max(), **TABLE_SETTINGS
    )
    delays = []
    for start, age in splices(len(readings), count, seed=0):
        for row in range(guard.steps, start):
            guard.observe(readings[row], watermarks[row])
        attacked = copy.copy(guard)
        while not attacked.alarm and attacked.steps < len(readings):
            attacked.observe(readings[attacked.steps - age], watermarks[attacked.steps])
        delays.append(attacked.steps - start if attacked.alarm else np.inf)
    for row in range(guard.steps, len(readings)):
        guard.observe(readings[row], watermarks[row])
    return guard, delays


def kalman_detection_matrix(plant: Plant) -> Array:
    """Return 𝒫 through the Kalman filter: tr(U 𝒫) is the best signal-to-noise ratio of a step."""
    A, B, C = plant.A, plant.B, plant.C
    error = scipy.linalg.solve_discrete_are(A.T, C.T, plant.Q, plant.R)
    weight = C.T @ np.linalg.solve(C @ error @ C.T + plant.R, C)
    filtered = A - A @ error @ weight
    return B.T @ scipy.linalg.solve_discrete_lyapunov(filtered.T, weight) @ B


def delay_limit(plant: Plant, budget: float, period: float = 1e6) -> float:
    """Return 2 ln(period) / (δ λ_max): the delay of a CUSUM with the true model."""
    costs = physmark.design(plant, budget).cost_matrix
    best = scipy.linalg.eigh(kalman_detection_matrix(plant), costs, eigvals_only=True)[-1]
    return float(2 * np.log(period) / (budget * best))


def added_cost(plant: Plant, watermarks: Array, cost: Array | None = None) -> Array:
    """Return [y; φ]ᵀX[y; φ] at each step, for the noiseless plant's answer y to the watermarks."""
    poles, modes = np.linalg.eig(plant.A)
    drives = np.linalg.solve(modes, plant.B) @ watermarks.T
    states = [lfilter([1], [1, -pole], drive) for pole, drive in zip(poles, drives, strict=True)]
    signals = np.hstack([(plant.C @ modes @ states).real.T, watermarks])
    return np.sum(signals * (signals if cost is None else signals @ cost), axis=1)


def amplitude_for(plant: Plant, signal_to_noise: float) -> float:
    """Return the amplitude whose echo has this mean square, in variances of the innovation."""
    return float(np.sqrt(signal_to_noise / np.trace(kalman_detection_matrix(plant))))


def replay_delays(
    guard: Guard, readings: Array, count: int, longest: int, seed: int = 0
) -> list[float]:
    """Replay `count` stretches of the readings, each to a copy of the guard."""
    delays = []
    for start in np.random.default_rng(seed).integers(0, len(readings) - longest, count):
        attacked = copy.copy(guard)
        for reading in readings[start : start + longest]:
            attacked.step(reading)
            if attacked.alarm:
                break
        delays.append(attacked.steps - guard.steps if attacked.alarm else np.inf)
    return delays


def healthy_record(plant: Plant, amplitude: float, steps: int, seed: int) -> tuple[Array, Array]:
    """Return the readings and the watermarks of a run without an attack."""
    source = Guard(
        plant.n_outputs, plant.n_inputs, amplitude=amplitude, seed=seed, **TABLE_SETTINGS
    )
    run = physmark.simulate(plant, source, steps, seed=seed)
    return np.array(run.readings), np.array(run.watermark)


def _spikes(y: Array, random: np.random.Generator) -> Array:
    return y + (random.random(y.shape) < 0.01) * random.normal(0, 20 * y.std(axis=0), y.shape)


def _coarse(y: Array, random: np.random.Generator) -> Array:
    quantum = 2 * y.std(axis=0)
    return quantum * np.round(y / quantum + random.random(y.shape[1]))


def _drift(y: Array, random: np.random.Generator) -> Array:
    return y + np.cumsum(random.normal(0, 0.05 * y.std(axis=0), y.shape), axis=0)


def _bursts(y: Array, random: np.random.Generator) -> Array:
    during = np.arange(len(y))[:, np.newaxis] % 1000 >= 920
    return y + during * random.normal(0, 5 * y.std(axis=0), y.shape)


NUISANCES: dict[str, Callable[[Array, np.random.Generator], Array]] = {
    "spikes": _spikes,
    "coarse sensors": _coarse,
    "drift": _drift,
    "noise bursts": _bursts,
}


@dataclass
class Availability:
    """Counts from the first step of watching, with every alarm acknowledged at once."""

    steps: int = 0
    watching: int = 0
    alarms: int = 0


def availability(readings: Array, watermarks: Array, period: float) -> Availability:
    settings = TABLE_SETTINGS | {"false_alarm_period": period}
    guard = Guard(readings.shape[1], watermarks.shape[1], amplitude=1, **settings)
    counts = Availability()
    for reading, watermark in zip(readings, watermarks, strict=True):
        guard.observe(reading, watermark)
        status = guard.status
        counts.steps += status != Status.LEARNING
        counts.watching += status == Status.WATCHING
        if status == Status.ALARM:
            counts.alarms += 1
            guard.acknowledge()
    return counts
