"""Scenarios whose watermarks, statuses and scores are kept in tests/recorded/.

After a change that is meant to alter them, run `python -m tests.support.recorded_scenarios`,
and read the difference in git. Each core has its own records, since its vector width decides on
which step a refit ends.
"""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from physmark import Guard, Plant, Status, backend
from tests.support.rig import Lags, Rig, missing

DIRECTORY = Path(__file__).parents[1] / "recorded" / backend
HEADER = "step,statuses,hold,suspects,mean_score,watermark_rms,watermark_sum"
STEPS_IN_A_LINE = 500
CROSSED = [[0.6, 0.1], [0.2, 0.5], [0.3, 0.3]]
SCENARIOS = {}


class Recorder(Rig):
    """Ends a line at each change of a status or of the hold, and every 500 steps."""

    def __init__(self, plant, guard=None, **options):
        options = {"hold": 1, "false_alarm_period": 1e6, **options}
        super().__init__(plant, guard or Guard(plant.n_outputs, plant.n_inputs, seed=1, **options))
        self.lines, self._state, self._scores, self._watermarks = [], None, [], []

    def step(self, tamper=None):
        status = super().step(tamper)
        self.note()
        return status

    def note(self):
        guard = self.guard
        self._scores.append(guard.score)
        self._watermarks.append(self.watermark)
        state = guard._status, [channel[0] for channel in guard._channels], guard.hold
        if state == self._state and guard.steps % STEPS_IN_A_LINE:
            return
        letters = guard.status.name[0] + ":" + "".join(c.status.name[0] for c in guard.channels)
        watermarks = np.array(self._watermarks)
        numbers = np.mean(self._scores), np.sqrt(np.mean(watermarks**2)), watermarks.sum()
        suspects = " ".join(map(str, sorted(guard.suspect_channels)))
        fields = guard.steps, letters, guard.hold, suspects, *(f"{x:.6g}" for x in numbers)
        self.lines.append(",".join(map(str, fields)))
        self._state, self._scores, self._watermarks = state, [], []

    def attack(self, tamper, recovery):
        self.until(Status.ALARM, 3000, tamper)
        self.run(50, tamper)
        self.guard.acknowledge()
        self.run(recovery)
        return self


def scenario(function):
    SCENARIOS[function.__name__] = function
    return function


def trained(steps, plant, **options):
    rig = Recorder(plant, **options)
    rig.run(steps)
    return rig


@scenario
def single_loop():
    rig = trained(3000, Lags(0.4, pole=0.8), amplitude=1)
    return rig.attack(rig.replay(), 1000)


@scenario
def one_sensor_replayed_and_taken_out():
    rig = trained(3000, Lags(CROSSED), amplitude=1)
    rig.attack(rig.replay([1]), 0).run(1500, missing(1))
    rig.run(1500)
    return rig


@scenario
def budget():
    rig = trained(8000, Lags(CROSSED, pole=0.8, noise=1), budget=1)
    return rig.attack(rig.replay(), 2000)


@scenario
def long_hold():
    rig = trained(10_000, Lags(0.1 * np.eye(4), pole=0.9), amplitude=1, hold=8)
    return rig.attack(rig.replay([2]), 2000)


@scenario
def chosen_hold():
    rig = trained(14_000, Lags(0.01, pole=0.995), amplitude=1, hold="auto")
    return rig.attack(rig.replay(age=3000), 2000)


@scenario
def replay_during_a_change_of_hold():
    plant = Lags([[0.33], [0.008]], pole=np.array([0.67, 0.992]), noise=0.2)
    rig = trained(3000, plant, amplitude=1, hold="auto")
    return rig.attack(rig.replay(age=2500), 4000)


@scenario
def dead_time_and_restart():
    rig = trained(5000, Lags(CROSSED, dead_time=60), amplitude=1)
    rig.restart()
    rig.run(1000)
    return rig.attack(rig.replay(), 1000)


@scenario
def gaps_spikes_and_bursts():
    rig = trained(3000, Lags(CROSSED), amplitude=0.5)
    random = np.random.RandomState(2)
    rig.run(1000, lambda y: np.where(random.rand(3) < 0.1, np.nan, y))
    rig.run(1000, lambda y: y + 50 * (random.rand(3) < 0.01))
    for size in (1, 3, 30):
        rig.run(80, lambda y, size=size: y + size * random.standard_normal(3))
        rig.run(400)
    rig.run(300, missing(0, 1, 2))
    rig.run(500)
    return rig


@scenario
def changed_plant():
    rig = trained(3000, Lags(CROSSED), amplitude=1)
    rig.plant.B = -rig.plant.B[::-1]
    rig.run(3000, acknowledge=True)
    rig.plant.noise *= 4
    rig.run(4000, acknowledge=True)
    return rig


@scenario
def start_from_a_model():
    plant = Lags(CROSSED, pole=0.7)
    model = Plant(0.7 * np.eye(3), CROSSED, np.eye(3), 1e-4, 0.09)
    rig = trained(3000, plant, guard=Guard.from_plant(model, budget=0.3, seed=1))
    return rig.attack(rig.replay(), 1000)


@scenario
def held_excitation():
    rig = Recorder(Lags([[0.3], [0.1]], pole=0.8, noise=0.05), amplitude=1)
    for level in np.random.RandomState(3).uniform(-1, 1, 600).repeat(10):
        rig.watermark = np.array([level])
        rig.readings.append(rig.plant.y)
        rig.guard.observe(rig.readings[-1 if rig.guard.steps < 5500 else -1777], rig.watermark)
        rig.plant.advance(rig.watermark)
        rig.note()
    return rig


@scenario
def slow_and_coarse_sensors():
    rig = Recorder(Lags([[0.5], [0.4]], pole=0.8), amplitude=1)

    def sensors(y):
        latest_update = (len(rig.readings) - 1) // 4 * 4
        return np.array([rig.readings[latest_update][0], np.round(y[1])])

    rig.run(6000, sensors)
    return rig.attack(lambda y: np.array([sensors(y)[0], 0.0]), 0)


@scenario
def steps_and_ramps():
    rig = trained(3000, Lags(0.3, pole=0.9, noise=0.2), amplitude=1)
    for load in (2.0, -5.0, 0.0):
        for _ in range(700):
            rig.plant.state = rig.plant.state + load
            rig.step()
    return rig.attack(rig.replay(age=2500), 500)


@scenario
def many_sensors_under_a_budget():
    B = np.random.RandomState(4).normal(0, 0.2, (10, 4))
    rig = trained(6000, Lags(B, pole=0.6), budget=0.5, hold="auto")
    rig.restart()
    rig.run(1000)
    return rig.attack(rig.replay(slice(0, 5)), 1000)


def main():
    DIRECTORY.mkdir(parents=True, exist_ok=True)
    for name, run in SCENARIOS.items():
        (DIRECTORY / f"{name}.csv").write_text("\n".join([HEADER, *run().lines, ""]), "utf-8")
    print(f"Wrote {DIRECTORY}")
    if backend != "portable" and find_spec("physmark._core_portable"):
        environment = {**os.environ, "PHYSMARK_BACKEND": "portable"}
        subprocess.run([sys.executable, "-m", __spec__.name], env=environment, check=True)


if __name__ == "__main__":
    main()
