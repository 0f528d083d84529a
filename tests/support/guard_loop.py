"""A linear plant under integral control, written out plainly, for the guard's tests."""

import numpy as np

from physmark import Guard, Plant, Status
from testbed.scenarios import amplitude_for

PLANT = Plant.random(4, 3, 2, seed=5)
# The usual echo here gives one nat a step, so an ideal test needs 14 steps. This is far outside.
PROMPT = 100


def guard_for(signal_to_noise=2.0, plant=PLANT, seed=1, **options):
    """The bounds in these tests are worked out for a hold of 1 and this period."""
    amplitude = amplitude_for(plant, signal_to_noise)
    options = {"hold": 1, "false_alarm_period": 1e6, **options}
    return Guard(plant.n_outputs, plant.n_inputs, amplitude=amplitude, seed=seed, **options)


class Loop:
    """`sensor(y)` makes a raw reading of the output. The controller is off unless `gain` is set."""

    def __init__(self, guard, plant=PLANT, *, seed=0, sensor=lambda y: y, gain=0.0):
        self.guard, self.sensor = guard, sensor
        self.A, self.B, self.C = plant.A, plant.B, plant.C
        self.random = np.random.default_rng(seed)
        self.state = np.zeros(plant.n_states)
        self.command = np.zeros(plant.n_inputs)
        self.set_point = np.zeros(plant.n_outputs)
        steady = self.C @ np.linalg.solve(np.eye(plant.n_states) - self.A, self.B)
        self.integral_gain = gain * np.linalg.pinv(steady)
        self.readings, self.watermarks = [], []

    def step(self, tamper=None):
        y = self.C @ self.state + self.random.standard_normal(len(self.C))
        reading = np.array(self.sensor(y), dtype=float)
        self.readings.append(reading if tamper is None else tamper(reading))
        self.watermarks.append(self.guard.step(self.readings[-1]))
        self.command += self.integral_gain @ (self.set_point - y)
        noise = self.random.standard_normal(len(self.state))
        self.state = self.A @ self.state + self.B @ (self.command + self.watermarks[-1]) + noise
        return self.guard.status

    def run(self, steps, tamper=None):
        """Return the set of statuses seen."""
        return {self.step(tamper) for _ in range(steps)}

    def until(self, status, limit, tamper=None):
        """Return the number of steps that it took to reach the status, or infinity."""
        return next((k for k in range(1, limit + 1) if self.step(tamper) == status), np.inf)

    def replay(self, age=1000):
        return lambda _: self.readings[-age]


def trained(steps=3000, signal_to_noise=2.0, plant=PLANT, **options):
    loop = Loop(guard_for(signal_to_noise, plant), plant, **options)
    loop.run(steps)
    assert loop.guard.status == Status.WATCHING
    return loop


def with_channels(channels, value):
    """A tampering that sets some channels to a value."""

    def tamper(reading):
        reading[channels] = value
        return reading

    return tamper
