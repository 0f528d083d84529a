"""Loops behind the simulators' interface, and trials of a guard with a target delay in them."""

import copy
import os
from collections import deque
from typing import NamedTuple

import numpy as np

from physmark import Guard, Plant, Status
from testbed.guard_settings import TABLE_SETTINGS
from testbed.process_loops import PROCESSES, ControlledProcess
from testbed.simulators import TennesseeEastman


class ProcessLoop:
    n_outputs = n_inputs = 1

    def __init__(self, name, seed):
        self.loop, self.random = ControlledProcess(PROCESSES[name]), np.random.default_rng(seed)

    def read(self):
        return np.array([self.loop.reading])

    def advance(self, seen, watermark):
        self.loop.advance(float(seen[0]), float(watermark[0]), *self.random.normal(size=2).tolist())


class WorkingLoop:
    """One of `working_loops`, with a guard that is told nothing."""

    n_outputs = n_inputs = 1

    def __init__(self, kind, seed, **options):
        self.loop = kind(seed, **options)

    def read(self):
        return self.loop.y

    def advance(self, seen, watermark):
        self.loop.advance(seen, watermark)


class RandomPlant:
    def __init__(self, size, seed):
        plant = Plant.random(size, size, size, seed=seed)
        self.A, self.B, self.C = plant.A, plant.B, plant.C
        self.n_outputs = self.n_inputs = size
        self.random, self.state = np.random.default_rng(seed), np.zeros(size)

    def read(self):
        return self.C @ self.state + self.random.standard_normal(self.n_outputs)

    def advance(self, seen, watermark):
        noise = self.random.standard_normal(len(self.state))
        self.state = self.A @ self.state + self.B @ watermark + noise


class Outcome(NamedTuple):
    delays: np.ndarray  # a row for each sensor that was replayed
    power: float  # the watermark's mean square
    watching: float  # a share of the steps
    alarms: int
    blind_limit: float  # the longest
    expected_delay: float  # the median, of the slowest sensor

    def slow_delay(self):
        """Return the 95th percentile of the slowest sensor."""
        return float(np.quantile(self.delays, 0.95, axis=1, method="higher").max())

    def caught(self, steps):
        """Return the share of the slowest sensor's replays that are caught in so many steps."""
        return float((self.delays <= steps).mean(axis=1).min())


class Trial:
    """A guard in a loop. Each replay is of one sensor, and the controller acts on it."""

    def __init__(self, loop, seed, *, age=4000, **options):
        self.loop, self.random = loop, np.random.default_rng(seed)
        self.guard = Guard(loop.n_outputs, loop.n_inputs, seed=seed, **TABLE_SETTINGS | options)
        self.earlier = deque(maxlen=age)
        self.alarms = 0
        self.watermarks, self.statuses = [], []

    def run(self, steps):
        """Alarms are counted, and acknowledged at once."""
        guard, loop = self.guard, self.loop
        for _ in range(steps):
            seen = loop.read()
            watermark = guard.step(seen[: loop.n_outputs])
            loop.advance(seen, watermark)
            self.earlier.append(seen)
            self.watermarks.append(watermark)
            self.statuses.append(guard.status)
            if guard.alarm:
                self.alarms += 1
                guard.acknowledge()
        return self

    def replay_delay(self, sensor=0):
        if self.loop.n_outputs == 1:  # the guard sees nothing of the plant
            guard = copy.copy(self.guard)
            for delay, old in enumerate(self.earlier, 1):
                guard.step(old)
                if guard.alarm:
                    return delay
            return np.inf
        if isinstance(self.loop, TennesseeEastman):
            return self._replay_in_a_fork(sensor)
        return self._replay(copy.deepcopy(self.loop), copy.copy(self.guard), sensor)

    def measure(self, replays, apart, sensors=(0,)):
        """Run on, with a replay of each of the `sensors` about every `apart` steps."""
        start, delays, limits, expected = len(self.statuses), [], [], []
        for _ in range(replays):
            self.run(self.random.integers(apart // 2, 3 * apart // 2))
            delays.append([self.replay_delay(sensor) for sensor in sensors])
            channels = [self.guard.channels[sensor] for sensor in sensors]
            limits += [self.guard.blind_limit, *(channel.blind_limit for channel in channels)]
            expected.append(max(channel.expected_delay for channel in channels))
        return Outcome(
            np.array(delays).T,
            float(np.mean(np.square(self.watermarks[start:]))),
            float(np.mean(np.array(self.statuses[start:]) == Status.WATCHING)),
            self.alarms,
            max(limits),
            float(np.median(expected)),
        )

    def _replay(self, loop, guard, sensor):
        for delay, old in enumerate(self.earlier, 1):
            seen = loop.read()
            seen[sensor] = old[sensor]
            loop.advance(seen, guard.step(seen[: loop.n_outputs]))
            if guard.alarm:
                return delay
        return np.inf

    def _replay_in_a_fork(self, sensor):
        """That simulator cannot be copied, but its process can."""
        reader, writer = os.pipe()
        if (child := os.fork()) == 0:
            try:
                os.write(writer, str(self._replay(self.loop, self.guard, sensor)).encode())
            finally:
                os._exit(0)
        os.close(writer)
        with open(reader) as result:
            delay = float(result.read())
        os.waitpid(child, 0)
        return delay
