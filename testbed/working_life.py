"""A guard in a working loop, told what the controller knows."""

import copy
from collections import Counter, deque

import numpy as np

from physmark import Guard, Status
from testbed.guard_settings import TABLE_SETTINGS

FALSE_ALARM_PERIOD = 3e8


class WorkingLife:
    """`point` names the loop's attribute that is the operating point, if there is one."""

    def __init__(self, loop, seed, *, point=None, told=True, **options):
        self.loop, self.point, self.told = loop, point, told
        options = {"amplitude": loop.amplitude, "false_alarm_period": FALSE_ALARM_PERIOD, **options}
        if told:
            options |= {"limits": (loop.low, loop.high), "n_setpoints": 1}
        self.guard = Guard(loop.n_outputs, loop.n_inputs, seed=seed, **TABLE_SETTINGS | options)
        self.last_period = deque(maxlen=loop.period)
        self.running = True
        self.alarms = 0
        self.reasons = Counter()  # on the steps on which the loop ran

    def step(self, seen):
        loop, guard = self.loop, self.guard
        loop.control(seen)
        if not self.told:
            return loop.actuate(guard.step(seen))
        if loop.running != self.running:
            self.running = loop.running
            guard.resume() if loop.running else guard.pause()
        point = getattr(loop, self.point) if self.point else None
        signals = {"command": loop.command, "setpoints": loop.setpoint, "operating_point": point}
        return loop.actuate(guard.step(seen, **signals))

    def run(self, steps):
        """Run with the true readings. Alarms are counted, and acknowledged at once."""
        for _ in range(steps):
            self.last_period.append(self.loop.y)
            self.step(self.loop.y)
            if self.loop.running:
                self.reasons[self.guard.reason] += 1
            if self.guard.alarm:
                self.alarms += 1
                self.guard.acknowledge()

    def run_to(self, phase):
        self.run((phase - self.loop.k) % self.loop.period)

    def watching_share(self):
        return self.reasons[0] / self.reasons.total()

    def replay_delay(self):
        """Replay the period before to a copy. Return the running steps to its alarm."""
        other = copy.copy(self)
        other.loop, other.guard = copy.deepcopy(self.loop), copy.copy(self.guard)
        delay = 0
        for old in self.last_period:
            other.step(old)
            delay += other.loop.running
            if other.guard.status == Status.ALARM:
                return delay
        return np.inf
