"""A guard on a plant of first-order lags, whose readings a test may tamper with."""

import copy
import pickle
from collections import deque

import numpy as np

from physmark import Status


class Lags:
    """x ← pole·x + B·(the input `dead_time` steps ago), and y = x + noise."""

    def __init__(self, B, *, pole=0.5, noise=0.3, dead_time=0, seed=0):
        self.B, self.pole, self.noise = np.array(B, float, ndmin=2), pole, noise
        self.n_outputs, self.n_inputs = self.B.shape
        # This generator's stream is the same in every version of NumPy.
        self.random = np.random.RandomState([seed, 77])
        self.state = np.zeros(self.n_outputs)
        self.pipe = deque([np.zeros(self.n_inputs)] * dead_time)
        self.advance(np.zeros(self.n_inputs))

    def advance(self, applied):
        self.pipe.append(applied)
        self.state = self.pole * self.state + self.B.dot(self.pipe.popleft())
        self.y = self.state + self.noise * self.random.standard_normal(self.n_outputs)


class Rig:
    """`tamper(y)` makes what the guard sees of a true reading, and may change it in place."""

    def __init__(self, plant, guard):
        self.plant, self.guard = plant, guard
        self.readings = []  # the true ones
        self.watermark = np.zeros(plant.n_inputs)
        self.signals = {}  # the keywords of `step`

    def step(self, tamper=None):
        y = self.plant.y
        self.readings.append(y)
        self.watermark = self.guard.step(y if tamper is None else tamper(y.copy()), **self.signals)
        self.plant.advance(self.watermark)
        return self.guard.status

    def run(self, steps, tamper=None, *, acknowledge=False):
        """Return each step's status."""
        statuses = []
        for _ in range(steps):
            statuses.append(self.step(tamper))
            if acknowledge and statuses[-1] == Status.ALARM:
                self.guard.acknowledge()
        return statuses

    def until(self, status, limit, tamper=None):
        """Return the number of steps that it took to reach the status, or infinity."""
        return next((k for k in range(1, limit + 1) if self.step(tamper) == status), np.inf)

    def replay(self, sensors=slice(None), age=1000):
        """Return a tampering that shows some sensors as they were `age` steps ago."""

        def tamper(y):
            y[sensors] = self.readings[-1 - age][sensors]
            return y

        return tamper

    def restart(self):
        """Save the guard, and go on with what loads."""
        self.guard = pickle.loads(pickle.dumps(self.guard))

    def fork(self):
        """Return a rig that goes on by itself from here."""
        other = copy.copy(self)
        other.plant, other.guard = copy.deepcopy(self.plant), copy.copy(self.guard)
        other.readings = list(self.readings)
        return other


def missing(*sensors, then=lambda y: y):
    """Return a tampering that makes these sensors NaN, after another one."""

    def tamper(y):
        y = then(y)
        y[list(sensors)] = np.nan
        return y

    return tamper
