"""`Guard.step` beside a yardstick for each size, and its worst step."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import blas

import physmark
from bench.markdown_tables import table
from bench.speed.race import Contestant, Patience, Times, mean_time, ratio
from bench.speed.steps import Recording, calls
from bench.speed.timers import MODULE_NAMES, MODULES, timers
from testbed.live_loop import LivePlant

SIZES = {"2x2": (4, 2, 2), "22x12": (30, 22, 12), "50x50": (60, 50, 50)}  # states, outputs, inputs
LIMITS = {"amplitude": 1.0, "budget": 10_000.0}
MEAN_CASES = [(size, limit) for size in ("2x2", "22x12") for limit in LIMITS]
MEAN_CASES += [("50x50", "amplitude")]
HOLDS = ["auto", 1, 8]
TARGET_DELAY = 3000  # steps, which every sensor of both plants meets with room to spare

# Steps before and during the timing of the mean. The first bring every sensor under its own test.
MEAN_STEPS = {"2x2": (20_000, 10_000), "22x12": (20_000, 5000), "50x50": (5000, 3000)}
# The worst step is sought from the start, over this many steps, or holds if they are longer.
WORST_STEPS, WORST_HOLDS = 20_000, 1000
# With fewer, one of so many steps is likely to be interrupted every time, and pass for the worst.
WORST_REPEATS = 4
WORST_SECONDS = {"2x2": 6, "22x12": 35}
# Steps timed together: long against the clock's own time, short against the scheduler's slice.
BLOCKS = {"2x2": 50, "22x12": 5, "50x50": 1}

# A row has 12 lags of the outputs and inputs, the new reading, and a constant.
GRAM_SIZES = {"22x12": 431, "50x50": 1251}
DSYRK_ROWS = 256


def _new_loop(size: str, limit: str, hold: int | str = 1) -> tuple[physmark.Guard, LivePlant]:
    guard = physmark.Guard(*SIZES[size][1:], seed=1, hold=hold, **{limit: LIMITS[limit]})
    return guard, LivePlant.drawn(*SIZES[size], seed=1)


@functools.cache
def watching(size: str, limit: str) -> Recording:
    """Record a guard that has learned its plant, and goes on refitting."""
    guard, plant = _new_loop(size, limit)
    before, during = MEAN_STEPS[size]
    plant.drive(guard.step, before)
    recording = Recording.of(guard, plant, during)
    if recording.end.status not in (physmark.Status.WATCHING, physmark.Status.PARTIAL):
        raise RuntimeError(f"The {size} guard is {recording.end.status}, so its tests are not on.")
    return recording


def from_the_start(size: str, limit: str, hold: int | str) -> Recording:
    steps = WORST_STEPS if hold == "auto" else max(WORST_STEPS, WORST_HOLDS * hold)
    return Recording.of(*_new_loop(size, limit, hold), steps)


def empty_call() -> Contestant:
    return calls(lambda: timers().empty_call, np.ones((10_000, 2)), block=50)


def dsyr() -> Contestant:
    columns = GRAM_SIZES["22x12"]
    gram = np.zeros((columns, columns), order="F")
    update = functools.partial(blas.dsyr, 1.0, a=gram, overwrite_a=True)
    return calls(lambda: update, np.ones((500, columns)), block=10)


def dsyrk_row() -> Contestant:
    columns = GRAM_SIZES["50x50"]
    gram = np.zeros((columns, columns), order="F")

    def update(rows: np.ndarray) -> None:
        blas.dsyrk(1.0, rows.T, beta=1.0, c=gram, overwrite_c=True)

    whole = calls(lambda: update, np.ones((8, DSYRK_ROWS, columns)), block=1)
    return lambda: lambda: np.divide(whole()(), DSYRK_ROWS)


# For each size: a name, the contestant, and the seconds for the race.
YARDSTICKS = {
    "2x2": ("an empty call", empty_call, 5),
    "22x12": ("`dsyr`", dsyr, 15),
    "50x50": ("a row of `dsyrk`", dsyrk_row, 35),
}


def _watched(guard: physmark.Guard) -> str:
    watched = sum(channel.status == physmark.Status.WATCHING for channel in guard.channels)
    return f"{watched} of {guard.n_outputs}"


def guard(patience: Patience) -> str:
    measured = []
    for size, (label, yardstick, seconds) in YARDSTICKS.items():
        contestants, rows = {label: yardstick()}, []
        block = BLOCKS[size]
        for limit in (limit for other, limit in MEAN_CASES if other == size):
            recording = watching(size, limit)
            contestants[limit] = recording.from_python(block)
            contestants |= {(limit, name): recording.from_cpp(block, name) for name in MODULES}
            times = map(mean_time, [limit, *((limit, name) for name in MODULES)])
            case = [size.replace("x", " × "), f"`{limit}`", _watched(recording.end)]
            rows.append([*case, *times, label, mean_time(label), ratio(limit, label)])
        measured += patience.race(contestants, rows, seconds=seconds)
    in_cpp = [f"From C++, {MODULE_NAMES[module]}, µs" for module in MODULES]
    header = ["Outputs × inputs", "Limit", "Sensors watched", "From Python, µs", *in_cpp]
    return table([*header, "Yardstick", "Its time, µs", "Python's over it"], measured)


def _told_steps(recording: Recording, block: int) -> Contestant:
    """Every signal is given, and none of them changes the watermark."""
    command, setpoints = np.zeros(recording.start.n_inputs), np.zeros(1)

    def fresh() -> Callable[[np.ndarray], object]:
        step = copy.deepcopy(recording.start).step
        return lambda y: step(y, command=command, setpoints=setpoints, operating_point=1.0)

    return calls(fresh, recording.readings, block)


def _plain_steps(recording: Recording, block: int) -> Contestant:
    """With the same Python call around it as `_told_steps` has."""

    def fresh() -> Callable[[np.ndarray], object]:
        step = copy.deepcopy(recording.start).step
        return lambda y: step(y)

    return calls(fresh, recording.readings, block)


def _option_recording(size: str, told: bool = False, **options: Any) -> Recording:
    n_outputs, n_inputs = SIZES[size][1:]
    options = {"amplitude": LIMITS["amplitude"], "hold": 1, **options}
    guard = physmark.Guard(n_outputs, n_inputs, seed=1, **options)
    plant, (before, during) = LivePlant.drawn(*SIZES[size], seed=1), MEAN_STEPS[size]
    signals = {"command": np.zeros(n_inputs), "setpoints": 0.0, "operating_point": 1.0}
    plant.drive(functools.partial(guard.step, **signals if told else {}), before)
    if "target_delay" in options:  # a young guard has long loud spells
        plant.drive(guard.step, before)
    return Recording.of(guard, plant, during)


def guard_options(patience: Patience) -> str:
    measured = []
    for size in ("2x2", "22x12"):
        block, steady = BLOCKS[size], watching(size, "amplitude")
        quiet = _option_recording(size, target_delay=TARGET_DELAY)
        if not quiet.end.watermark_rms.max() < 0.5 * LIMITS["amplitude"]:
            raise RuntimeError(f"The {size} guard has not lowered its watermark.")
        told = _option_recording(size, told=True, limits=(-10, 10), n_setpoints=1)
        contestants = {
            "steady": steady.from_python(block),
            "quiet": quiet.from_python(block),
            "plain": _plain_steps(steady, block),
            "told": _told_steps(told, block),
        }
        row = [size.replace("x", " × "), ratio("quiet", "steady"), ratio("told", "plain")]
        measured += patience.race(contestants, [row], seconds=YARDSTICKS[size][2])
    return table(["Outputs × inputs", "With `target_delay`", "With every signal"], measured)


def _worst_over_mean(hold: int | str, times: Times) -> float:
    return times[hold].max() / times[hold].mean()


def _worst(hold: int | str, times: Times) -> float:
    return 1e6 * times[hold].max()


def worst_step(patience: Patience) -> str:
    measured = []
    for size, seconds in WORST_SECONDS.items():
        for limit in LIMITS:
            contestants, rows = {}, []
            for hold in HOLDS:
                recording = from_the_start(size, limit, hold)
                contestants[hold] = recording.from_cpp(block=1)
                case = [size.replace("x", " × "), f"`{limit}`", hold, recording.end.status]
                worst = [functools.partial(cell, hold) for cell in (_worst, _worst_over_mean)]
                rows.append([*case, mean_time(hold), *worst])
            measured += patience.race(
                contestants, rows, seconds=seconds, needed_repeats=WORST_REPEATS
            )
    header = ["Outputs × inputs", "Limit", "Hold", "Status at the end"]
    return table([*header, "Mean, µs", "Worst, µs", "Worst over mean"], measured)
