"""Loops with manual mode, saturation, set points, gains that change, and worn valves."""

import copy
import functools
import itertools
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from bench.markdown_tables import table
from bench.protection.cells import steps
from physmark import Reason
from testbed.working_life import WorkingLife
from testbed.working_loops import BatchReactor, Heater, Loop, Neutraliser, Servo, WornValve

PERIODS = 12  # that each run lasts after its warm-up
SETTLING_PERIODS = 2
RECORDED_STEPS, LONGEST_DELAY = 2000, 10_000  # of a replay at the present set point


class Case(NamedTuple):
    loop: Callable[[int], Loop]
    attacked: tuple[int, int]  # the steps of a period between which a replay begins
    point: str | None = None


def heater(event: str | None, attacked: tuple[int, int], **options: bool) -> Case:
    return Case(functools.partial(Heater, event=event, **options), attacked)


CASES = {
    "Heater, steady": heater(None, (0, 3000)),
    "Heater, after manual": heater("manual", (1500, 2500)),
    "Heater, after a limiter-last overload": heater("overload", (1600, 2500), limiter_last=True),
    "Heater, in an overload": heater("overload", (100, 1000)),
    "Heater, 50 to 600 steps after a step": heater("step", (50, 600)),
    "Heater, on a ramp": heater("ramp", (0, 1400)),
    "Neutraliser, at pH 7": Case(Neutraliser, (4300, 7800), "command"),
    "Batch reactor": Case(BatchReactor, (0, 2200), "command"),
    "Batches back to back": Case(functools.partial(BatchReactor, idle=0), (0, 2400), "command"),
    "Servo": Case(Servo, (0, 2000)),
    "Servo with friction 8": Case(functools.partial(Servo, friction=8), (0, 2000), "speed_wanted"),
}

DEFECTS = {
    "Stiction of 2": {"stiction": 2},
    "Backlash of 2": {"backlash": 2},
    "Steps of 5": {"resolution": 5},
    "A dead band of 1": {"deadband": 1},
}


class Outcome(NamedTuple):
    alarms: int
    reasons: Counter[Reason]
    delay: float
    expected_over_measured: float


def delay_at_this_set_point(life: WorkingLife) -> float:
    """Replay the latest readings in a loop. They give the controller no cause to move."""
    guard, loop = copy.copy(life.guard), life.loop
    recording = itertools.cycle(list(life.last_period)[-RECORDED_STEPS:])
    for delay in range(1, LONGEST_DELAY + 1):
        guard.step(next(recording), command=loop.command, setpoints=loop.setpoint)
        if guard.alarm:
            return delay
    return np.inf


def outcome(
    case: Case,
    seeds: range,
    replay: Callable[[WorkingLife], float] = WorkingLife.replay_delay,
    **options: float,
) -> Outcome:
    alarms, reasons, delays, ratios = 0, Counter[Reason](), [], []
    for seed in seeds:
        loop, random = case.loop(seed), np.random.default_rng(seed)
        life = WorkingLife(loop, seed, point=case.point, **options)
        life.run(loop.warmup + SETTLING_PERIODS * loop.period)
        life.reasons.clear()
        for _ in range(PERIODS - SETTLING_PERIODS):
            end = loop.k + loop.period
            for phase in sorted(random.integers(*case.attacked, size=2)):
                life.run_to(phase)
                delays.append(replay(life))
                if np.isfinite(life.guard.expected_delay):
                    ratios.append(life.guard.expected_delay / delays[-1])
            life.run(end - loop.k)
        alarms, reasons = alarms + life.alarms, reasons + life.reasons
    return Outcome(alarms, reasons, np.median(delays), np.median(ratios) if ratios else np.nan)


def cells(found: Outcome) -> list[object]:
    ratio = found.expected_over_measured
    watching = found.reasons[Reason.NONE] / found.reasons.total()
    return [
        found.alarms,
        f"{watching:.1%}",
        steps(found.delay),
        f"{ratio:.1f}" if ratio >= 0 else "",
    ]


HEADER = ["False alarms", "Watching", "Delay", "Expected / measured"]


def working_loops(seeds: int) -> str:
    runs = range(100, 100 + max(1, seeds // 4))
    rows = [
        [name, case.point or "", *cells(outcome(case, runs))]
        for name, case in tqdm(CASES.items(), leave=False)
    ]
    return table(["Loop", "Operating point", *HEADER], rows)


def worn_valves(seeds: int) -> str:
    rows = []
    for name, defect in tqdm(DEFECTS.items(), leave=False):
        for amplitude in (1, 2, 3):
            case = Case(functools.partial(WornValve, **defect), (RECORDED_STEPS + 100, 3000))
            runs = range(100, 100 + max(1, seeds // 7))
            found = outcome(case, runs, delay_at_this_set_point, amplitude=amplitude)
            wound_up = outcome(case, runs, amplitude=amplitude).delay
            reasons = [reason.name for reason, _ in found.reasons.most_common() if reason]
            reason = f"`{reasons[0]}`" if reasons else ""
            rows.append([name, amplitude, *cells(found), steps(wound_up), reason])
    return table(["Valve", "Amplitude", *HEADER, "Delay, wound up", "Commonest reason"], rows)
