"""Loops with a working life: set points, saturation, manual mode, shutdowns, gains that change,
worn valves.

A cycle is `control(seen)`, which sets `setpoint`, `command` and `running`, and then `actuate(phi)`,
which renews the true reading `y`. While `running` is false the loop is in manual or shut down, and
no watermark gets through. Each loop's events repeat every `period` steps, so the readings of one
period before make a good replay.
"""

import math
import random
from collections import deque

import numpy as np


def clip(value, low, high):
    return min(max(value, low), high)


class Loop:
    n_outputs = n_inputs = 1
    low, high = 0.0, 100.0  # the actuator's limits
    k, running = 0, True

    def advance(self, seen, phi):
        self.control(seen)
        self.actuate(phi)

    def pi(self, error, gain, reset_time):
        """PI control with back-calculation against windup."""
        wanted = gain * error + self.integral
        self.command = clip(wanted, self.low, self.high)
        self.integral += (gain * error + self.command - wanted) / reset_time

    def demand(self, phi):
        return clip(self.command + self.running * float(phi[0]), self.low, self.high)


class Heater(Loop):
    """A steam heater, 1 s a step. The event lasts `length` steps of each period, after the warm-up.

    "overload": a cold feed holds the valve fully open. "step", "ramp": of the set point. "manual":
    the operator holds the valve. `limiter_last`: the watermark is added ahead of the controller's
    limiter, so none passes at a limit.
    """

    amplitude, period, warmup = 2.0, 3000, 6000

    def __init__(self, seed, event=None, length=1500, limiter_last=False):
        self.rng, self.event, self.length, self.limiter_last = (
            random.Random(seed),
            event,
            length,
            limiter_last,
        )
        self.temperature, self.integral, self.command, self.drift = 60.0, 50.0, 50.0, 0.0
        self.pipe, self.y = deque([50.0] * 3), np.array([60.0])

    def control(self, seen):
        phase = self.k % self.period
        self.now = self.event if self.k >= self.warmup and phase < self.length else None
        rise = {"step": 32.0, "ramp": 30 * (1 - abs(2 * phase / self.length - 1))}
        self.setpoint = 60 + rise.get(self.now, 0.0)
        error = self.setpoint - seen[0]
        if self.now == "manual":
            self.integral = self.command - 3 * error  # for a bumpless return
        else:
            self.pi(error, 3, 30)
        self.running = self.now != "manual" and not (
            self.limiter_last and self.command in (self.low, self.high)
        )

    def actuate(self, phi):
        self.pipe.append(self.demand(phi))
        self.drift += -self.drift / 500 + self.rng.gauss(0, 0.03)
        feed = 20 + self.drift - 45 * (self.now == "overload")
        self.temperature += (feed + 0.8 * self.pipe.popleft() - self.temperature) / 30
        self.y = np.array([self.temperature + self.rng.gauss(0, 0.1)])
        self.k += 1


class Neutraliser(Loop):
    """A gain-scheduled pH loop, 1 s a step. It ramps between pH 7 and a point where the plant's
    gain is 8 times less.
    """

    amplitude, period, warmup = 1.0, 8000, 8000

    def __init__(self, seed):
        self.rng, self.setpoint, self.excess, self.drift = random.Random(seed), 7.0, 0.0, 0.0
        self.integral, self.pipe, self.y = 40.0, deque([40.0] * 3), np.array([7.0])

    def control(self, seen):
        away, span = (
            self.k >= self.warmup and self.k % self.period < self.period // 2,
            math.acosh(8),
        )
        self.setpoint = clip(self.setpoint + (span if away else -span) / 200, 7, 7 + span)
        self.pi(self.setpoint - seen[0], 6 * math.cosh(self.setpoint - 7), 20)

    def actuate(self, phi):
        self.pipe.append(self.demand(phi))
        self.drift += -self.drift / 500 + self.rng.gauss(0, 0.01)
        self.excess += (self.pipe.popleft() - 40 + self.drift - self.excess) / 20
        self.y = np.array([7 + math.asinh(self.excess / 3) + self.rng.gauss(0, 0.01)])
        self.k += 1


class BatchReactor(Loop):
    """Heat, react, cool, and stand idle; 5 s a step. Readings: the batch's and the jacket's
    temperature.

    A cascade drives one split-range command: steam above 0, cooling water below.
    """

    n_outputs, low, amplitude, warmup = 2, -100.0, 3.0, 6000

    def __init__(self, seed, idle=600):
        self.rng, self.period = random.Random(seed), 2400 + idle
        self.batch = self.jacket = 35.0
        self.outer = self.integral = self.heat = 0.0
        self.y = np.array([35.0, 35.0])

    def control(self, seen):
        phase = self.k % self.period
        self.running = phase < 2400
        self.setpoint = 35 + 45 * clip(min(phase, 2200 - phase) / 500, 0, 1)
        if not self.running:
            self.outer = self.integral = self.command = 0.0
            return
        error = self.setpoint - seen[0]
        target = self.setpoint + 3 * error + self.outer
        self.pi(clip(target, 15, 130) - seen[1], 3, 20)
        if abs(self.command) < 100 and 15 < target < 130:
            self.outer += error / 50

    def actuate(self, phi):
        valve, phase = self.demand(phi) / 100, self.k % self.period
        self.heat += (
            valve * (0.03 * (150 - self.jacket) if valve > 0 else 0.02 * (self.jacket - 10))
            - self.heat
        ) / 2
        flow = self.jacket - self.batch
        self.jacket += self.heat - flow / 40 - (self.jacket - 20) / 400 + self.rng.gauss(0, 0.005)
        self.batch += flow / 120 + (0.125 * 0.998 ** (phase - 500) if 500 <= phase < 1700 else 0)
        self.y = np.array(
            [self.batch + self.rng.gauss(0, 0.05), self.jacket + self.rng.gauss(0, 0.05)]
        )
        self.k += 1


class Servo(Loop):
    """A 5 kg axis, 1 ms a step, read in mm. It moves out and back, and dwells between.

    At rest, Coulomb friction above the amplitude swallows the watermark. `speed_wanted` is the set
    point's speed.
    """

    low, high, amplitude, period, warmup = -200.0, 200.0, 4.0, 2000, 10000

    def __init__(self, seed, friction=0.0):
        self.rng, self.friction = random.Random(seed), friction
        self.position = self.speed = self.integral = self.error = 0.0
        self.y = np.array([0.0])

    def control(self, seen):
        leg, phase = divmod(self.k % self.period, 1000)
        angle = 2 * math.pi * min(phase / 500, 1.0)
        travelled = 200 * (angle - math.sin(angle)) / (2 * math.pi)
        self.setpoint, self.speed_wanted = (
            200 - travelled if leg else travelled,
            400 * (1 - math.cos(angle)),
        )
        error = self.setpoint - seen[0]
        wanted = (
            (-1) ** leg * 8 * math.pi * math.sin(angle)
            + 80 * error
            + 900 * (error - self.error)
            + self.integral
        )
        self.command, self.error = clip(wanted, self.low, self.high), error
        self.integral += 1.5 * error * (self.command == wanted)

    def actuate(self, phi):
        free = self.speed + 0.2 * (self.demand(phi) - 0.02 * self.speed + self.rng.gauss(0, 0.3))
        self.speed = math.copysign(max(abs(free) - 0.2 * self.friction, 0.0), free)
        self.position += self.speed / 1000
        self.y = np.array([round(self.position + self.rng.gauss(0, 1e-4), 4)])
        self.k += 1


class WornValve(Loop):
    """A flow loop, 1 s a step, with defects in % of span. `deadband`: a reading repeats until it
    has moved so much.
    """

    amplitude, period, warmup = 1.0, 3000, 6000

    def __init__(self, seed, backlash=0.0, stiction=0.0, resolution=0.0, deadband=0.0):
        self.rng, self.drift, self.y = random.Random(seed), 0.0, np.array([50.0])
        self.backlash, self.stiction, self.resolution, self.deadband = (
            backlash,
            stiction,
            resolution,
            deadband,
        )
        self.flow = self.integral = self.valve = 50.0

    def control(self, seen):
        if self.k % self.period == 0:
            self.setpoint = self.rng.uniform(40, 60)
        self.pi(self.setpoint - seen[0], 0.5, 5)

    def actuate(self, phi):
        demand = self.demand(phi)
        if self.resolution:
            demand = round(demand / self.resolution) * self.resolution
        if abs(demand - self.valve) > self.stiction:
            self.valve = clip(self.valve, demand - self.backlash / 2, demand + self.backlash / 2)
        self.drift += -self.drift / 500 + self.rng.gauss(0, 0.03)
        self.flow += (self.valve + self.drift - self.flow) / 5
        reading = self.flow + self.rng.gauss(0, 0.2)
        if abs(reading - self.y[0]) > self.deadband:
            self.y = np.array([reading])
        self.k += 1
