"""PI loops as process plants have them, sampled far faster than they respond."""

import copy
from collections import deque
from dataclasses import dataclass

import numpy as np

from physmark import Guard, Status
from testbed.guard_settings import TABLE_SETTINGS

AMPLITUDE = 2.0  # % of a valve's travel


@dataclass(frozen=True)
class Process:
    """A valve, a pipe, a vessel and a sensor. Times are in steps, and sizes in %."""

    lag: float = 20
    dead_time: int = 2
    valve_lag: float = 0
    valve_speed: float = np.inf
    integrates: bool = False
    sensor_period: int = 1

    def tuning(self) -> tuple[float, float]:
        """Return the gain and the integral time, by Skogestad's rule."""
        delay = self.dead_time + self.valve_lag + self.sensor_period / 2 + 1
        closed = delay + max(delay, self.lag / 4)
        return self.lag / closed, 4 * closed if self.integrates else min(self.lag, 4 * closed)


PROCESSES = {
    "plain": Process(),
    "dead time 40": Process(lag=30, dead_time=40),
    "dead time 120": Process(lag=60, dead_time=120),
    "slow": Process(lag=300, dead_time=5, valve_lag=5),
    "very slow": Process(lag=1000, dead_time=50, valve_lag=10),
    "level": Process(lag=100, valve_lag=3, integrates=True),
    "rate limit": Process(valve_speed=0.2),
    "slow sensor": Process(lag=50, sensor_period=10),
}


class ControlledProcess:
    """One loop, in deviations from half travel. The load drifts, and the sensor has noise."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self.gain, self.integral_time = process.tuning()
        self.pipe = deque([0.0] * process.dead_time)
        self.valve = self.level = self.load = self.integral = self.reading = 0.0
        self.steps = 0

    def advance(self, seen: float, watermark: float, kick: float, noise: float) -> None:
        process = self.process
        self.integral -= self.gain * seen / self.integral_time
        command = max(-50.0, min(self.integral - self.gain * seen + watermark, 50.0))
        travel = (command - self.valve) / (1 + process.valve_lag)
        self.valve += max(-process.valve_speed, min(travel, process.valve_speed))
        self.pipe.append(self.valve)
        self.load += 0.02 * kick - 0.005 * self.load
        outflow = 0.0 if process.integrates else self.level
        self.level += (self.pipe.popleft() + self.load - outflow) / process.lag
        self.steps += 1
        if self.steps % process.sensor_period == 0:
            self.reading = self.level + 0.1 * noise


class GuardedProcesses:
    """Separate loops under one guard."""

    def __init__(self, *processes: Process, seed: int, **options) -> None:
        self.loops = [ControlledProcess(process) for process in processes]
        self.random = np.random.default_rng(seed)
        size = len(processes)
        self.guard = Guard(
            size, size, seed=seed, **{"amplitude": AMPLITUDE, **TABLE_SETTINGS, **options}
        )
        self.seen: list[list[float]] = []
        self.watermarks: list[list[float]] = []
        self.statuses: list[Status] = []

    def run(self, steps: int) -> None:
        for noises in self.random.standard_normal((steps, len(self.loops), 2)).tolist():
            self._step([loop.reading for loop in self.loops], noises)

    def watching_from(self) -> float:
        """Return the step from which the guard has never again been learning or without a model."""
        watching = np.array(self.statuses) == Status.WATCHING
        # A change of hold takes hundreds of steps to learn again, and a late proof far fewer.
        steady = np.convolve(watching, np.ones(200), "valid") > 0
        last_gap = np.flatnonzero(~steady)
        start = last_gap[-1] if len(last_gap) else 0
        return start + watching[start:].argmax() if watching[start:].any() else np.inf

    def replay_delay(self, age: int, sensors: tuple[int, ...] = ()) -> float:
        """Replay some sensors, or all, to a copy. Return the steps to its alarm."""
        attacked = copy.copy(self)
        attacked.loops, attacked.guard = copy.deepcopy(self.loops), copy.copy(self.guard)
        attacked.seen, attacked.watermarks, attacked.statuses = [], [], []
        for delay, old in enumerate(self.seen[-age:], 1):
            seen = [
                old[i] if i in sensors or not sensors else loop.reading
                for i, loop in enumerate(attacked.loops)
            ]
            attacked._step(seen, self.random.standard_normal((len(seen), 2)).tolist())
            if attacked.guard.alarm:
                return delay
        return np.inf

    def _step(self, seen: list[float], noises: list[list[float]]) -> None:
        watermark = self.guard.step(seen).tolist()
        for loop, value, added, noise in zip(self.loops, seen, watermark, noises, strict=True):
            loop.advance(value, added, *noise)
        self.seen.append(seen)
        self.watermarks.append(watermark)
        self.statuses.append(self.guard.status)
