"""Guards with a target delay, beside the steady guards that are as fast."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from bench.markdown_tables import table
from bench.protection.cells import steps
from testbed.quiet_loops import ProcessLoop, RandomPlant, Trial, WorkingLoop
from testbed.simulators import TennesseeEastman, TwoHeaters
from testbed.working_life import FALSE_ALARM_PERIOD
from testbed.working_loops import Heater, WornValve

FIRST_SEED = 100  # the constants were set on lower ones
HEADROOM = 2.0  # the quiet guard's amplitude, over the steady one's
LEARNING_STEPS = 12_000  # at a hold of 1


class Case(NamedTuple):
    loop: Callable[[int], Any]
    amplitude: float  # of the steady guard
    hold: int = 1
    sensors: Sequence[int] = (0,)  # that get the target
    replays: int = 600  # of each, in a run
    runs_in_20: int = 4


def process(name: str, amplitude: float, hold: int = 1) -> Case:
    return Case(functools.partial(ProcessLoop, name), amplitude, hold)


CASES = {
    "Plain": process("plain", 0.8),
    "Dead time 40": process("dead time 40", 0.7),
    "Dead time 120": process("dead time 120", 0.7),
    "Slow": process("slow", 1.2, hold=8),
    "Very slow": process("very slow", 1.2, hold=16),
    "Level": process("level", 1.0, hold=4),
    "Rate limit": process("rate limit", 0.35, hold=4),
    "Slow sensor": process("slow sensor", 1.0, hold=4),
    "Heater": Case(functools.partial(WorkingLoop, Heater), 1.3),
    "Random 2/2/2": Case(functools.partial(RandomPlant, 2), 0.8, 1, range(2), 200),
    "Random 5/5/5": Case(functools.partial(RandomPlant, 5), 0.35, 1, range(5), 200),
    "Two heaters": Case(TwoHeaters, 5.0, 1, range(2), 200, runs_in_20=2),
    "Tennessee Eastman": Case(TennesseeEastman, 0.5, 1, (0, 6, 9), 100, runs_in_20=1),
}

DEFECTS = {
    "None": {},
    "Stiction of 2": {"stiction": 2},
    "Backlash of 2": {"backlash": 2},
    "Steps of 5": {"resolution": 5},
    "A dead band of 1": {"deadband": 1},
}
WORN_AMPLITUDE, WORN_TARGET = 6, 300


def compare(case: Case, seed: int) -> list[float]:
    """Return the target, and the quiet guard's figures in the order of the table."""
    learning = int(LEARNING_STEPS * np.sqrt(case.hold))
    trial = Trial(case.loop(seed), seed, amplitude=case.amplitude, hold=case.hold).run(learning)
    steady = trial.measure(case.replays, 100, case.sensors)
    target, loop = steady.slow_delay(), case.loop(seed)
    targets = [target if sensor in case.sensors else np.inf for sensor in range(loop.n_outputs)]
    options = {"amplitude": HEADROOM * case.amplitude, "hold": case.hold, "target_delay": targets}
    trial = Trial(loop, seed, **options).run(learning)
    quiet = trial.measure(case.replays, max(100, int(target / 5)), case.sensors)
    limit = quiet.blind_limit / (6 * target + 60)
    power = quiet.power / steady.power
    return [target, quiet.caught(target), power, quiet.watching, limit, quiet.alarms]


def target_delays(seeds: int) -> str:
    rows = []
    for name, case in tqdm(CASES.items(), leave=False):
        count = max(1, seeds * case.runs_in_20 // 20)
        runs = [compare(case, seed) for seed in range(FIRST_SEED, FIRST_SEED + count)]
        target, caught, power, watching, limit, alarms = np.array(runs).T
        rows.append(
            [
                name,
                case.amplitude,
                case.hold,
                steps(np.median(target)),
                f"{caught.mean():.1%} ({caught.min():.0%})",
                f"{power.mean():.2f} ({power.max():.2f})",
                f"{watching.mean():.1%}",
                f"{limit.max():.2f}",
                int(alarms.sum()),
            ]
        )
    header = ["Loop", "Steady amplitude", "Hold", "Target", "Caught in time", "Power / steady"]
    return table([*header, "Watching", "Blind limit / (6N + 60)", "False alarms"], rows)


def swallowing_valves(seeds: int) -> str:
    options = {"amplitude": WORN_AMPLITUDE, "false_alarm_period": FALSE_ALARM_PERIOD}
    rows = []
    for name, defect in tqdm(DEFECTS.items(), leave=False):
        runs = [
            Trial(WorkingLoop(WornValve, seed, **defect), seed, target_delay=WORN_TARGET, **options)
            .run(LEARNING_STEPS)
            .measure(200, 300)
            for seed in range(FIRST_SEED, FIRST_SEED + max(1, seeds // 4))
        ]
        rows.append(
            [
                name,
                f"{np.sqrt(np.mean([run.power for run in runs])):.2f}",
                f"{np.mean([run.caught(WORN_TARGET) for run in runs]):.0%}",
                f"{np.mean([run.watching for run in runs]):.1%}",
                sum(run.alarms for run in runs),
            ]
        )
    return table(["Wear", "Watermark's RMS", "Caught in time", "Watching", "False alarms"], rows)
