"""`physmark simulate` on a step test: the guard that a loop needs, in the plant's own terms."""

from __future__ import annotations

import argparse
import math

import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from physmark._arguments import checked_positive, checked_size
from physmark._cli.options import steps_and_seed
from physmark._cli.output import prepare_folder, save_figure
from physmark._cli.simulate import step_test_study as study
from physmark._cli.simulate.step_test_file import StepTest, read_step_test
from physmark._cli.simulate.step_test_study import Disturbance, Trial
from physmark._simulation.estimates import median_estimate
from physmark._text import counted, printable

_FOR_MATRICES = ("dt", "budget", "order", "matrices")
_LONGEST_HOLD = 100_000  # a guard's own limit
_HOUR, _YEAR = 3600, 365.25 * 86400  # s
_HOLDS_DRAWN = 150


def run(arguments: argparse.Namespace) -> int:
    """Study a guard on the loop and print the report."""
    for name in _FOR_MATRICES:
        if vars(arguments).get(name) is not None:
            raise ValueError(f"--{name} is for a model with matrices, but this is a step test.")
    test = read_step_test(arguments.model)
    amplitude = _one_number("--amplitude", arguments.amplitude)
    target = _target_steps(_one_number("--target-delay", arguments.target_delay), test.loop.dt)
    hold = None
    if isinstance(arguments.hold, int):
        hold = checked_size("--hold", arguments.hold, _LONGEST_HOLD)
    if amplitude is None and target is None:
        raise ValueError(
            "A step test needs --target-delay, the seconds within which a replay must be caught, "
            "or an --amplitude to try."
        )
    if arguments.steps is None:
        arguments.steps = arguments.usual_steps
    steps, seed = steps_and_seed(arguments)
    folder = prepare_folder(arguments.out)

    with tqdm(leave=False, unit=" guards", desc="Simulating") as bar:
        if amplitude is not None:
            trial = study.given_amplitude(
                test.loop, amplitude, target, hold, steps, seed, bar.update
            )
        else:
            assert target is not None
            trial = study.least_amplitude(test.loop, target, hold, seed, bar.update)
    name = printable(arguments.model.name)
    print("\n".join(_describe_loop(name, test)), end="\n\n")
    if trial is None:
        print(_describe_failure(amplitude, hold, steps * test.loop.dt))
        return 0
    effect = study.disturbance(trial)
    print("\n".join(_describe_guard(trial, effect, target, searched=amplitude is None)))
    figure = _draw(name, trial, effect, target)
    picture = save_figure(figure, folder / f"{arguments.model.stem}.png")
    print(
        f"\nThe model is linear: its valve has no limits and no play. Picture: {printable(picture)}"
    )
    return 0


def _one_number(option: str, values: list[float] | None) -> float | None:
    if values is not None and len(values) > 1:
        raise ValueError(f"{option} has {len(values)} numbers, but a step test is of one loop.")
    return None if values is None else checked_positive(option, values[0])


def _target_steps(seconds: float | None, dt: float) -> int | None:
    if seconds is None:
        return None
    if seconds < dt:
        raise ValueError(f"--target-delay is {seconds:g} s, but a sample takes {dt:g} s.")
    if seconds / dt > study.LONGEST_TARGET:
        raise ValueError(
            f"--target-delay is {seconds / dt:,.0f} sampling periods, but may be "
            f"{study.LONGEST_TARGET:,}: step the guard less often, and give that period as dt."
        )
    return math.floor(round(seconds / dt, 9))


def _describe_loop(name: str, test: StepTest) -> list[str]:
    process, pid = test.process, vars(test.pid)
    response = "gain {gain:g}, lag {lag:g} s"
    if process["integrating"]:
        response = "integrating, with a gain of {gain:g} in every {lag:g} s"
    control = f"gain {pid['gain']:g}"
    for setting in ("reset_time", "derivative_time"):
        if 0 < pid[setting] < math.inf:
            control += f", {setting.replace('_', ' ')} {pid[setting]:g} s"
    lines = [
        f"{name}: one loop, sampled every {process['dt']:g} s",
        f"  Process         {response.format(**process)}, dead time {process['dead_time']:g} s",
        f"  Controller      {control}",
        f"  Sensor          noise {process['noise']:g}, a new value every "
        f"{max(process['sensor_period'], process['dt']):g} s",
        f"  Load            changes by {process['load']:.3g} of the input's units in a sample",
    ]
    if test.load_is_assumed:
        lines.append(
            "                  This is assumed. A slow loop's result rests on it: give load."
        )
    return lines


def _describe_failure(amplitude: float | None, hold: int | None, seconds: float) -> str:
    if amplitude is not None:
        return (
            f"With an amplitude of {amplitude:g}, a guard was not watching after {seconds:,.0f} s. "
            "Try a larger one, more --steps, or --target-delay alone."
        )
    return (
        "No amplitude meets this target. A guard needs 50 to 100 holds to catch a replay, however "
        "plain the echo. Try a longer --target-delay"
        + (" or a shorter dt." if (hold or 1) == 1 else " or a shorter --hold.")
    )


def _describe_guard(
    trial: Trial, effect: Disturbance, target: int | None, *, searched: bool
) -> list[str]:
    dt, setting = trial.dt, trial.setting

    def seconds(steps: float) -> str:
        if steps == math.inf:
            return f"over {seconds(trial.waited)}"
        return f"{steps * dt:,.0f} s" if steps * dt >= 100 else f"{steps * dt:.3g} s"

    delay, learning = median_estimate(trial.delays), trial.learning
    own, marked = (float(np.std(run.readings)) for run in (effect.plain, effect.marked))
    own_travel, travel = (
        np.abs(np.diff(run.control + run.watermark, axis=0)).mean() * _HOUR / dt
        for run in (effect.plain, effect.marked)
    )
    facts = {
        "Amplitude": f"{setting.amplitude:g}, in the input's units",
        "Hold": f"{seconds(setting.hold)}, which is {counted(setting.hold, 'step')}",
        "Time to learn": f"{seconds(float(np.median(learning)))} "
        f"({seconds(learning.min())} to {seconds(learning.max())} in {len(learning)} starts)",
        "Delay": f"{seconds(delay.value)} to catch a replay, as a median "
        f"({seconds(delay.low)} to {seconds(delay.high)})",
    }
    if target is not None:
        facts["Target"] = (
            f"{np.count_nonzero(trial.delays <= target)} of {len(trial.delays)} replays were "
            f"caught within {seconds(target)}"
        )
    keywords = ", ".join(f"{name}={value:g}" for name, value in setting.arguments().items())
    facts |= {
        "Added variation": f"{effect.added_variation:.3g} in the reading's units; its standard "
        f"deviation goes from {own:.3g} to {marked:.3g}",
        "Valve travel": f"{travel:,.4g} of the input's units in an hour, against "
        f"{own_travel:,.4g} with no watermark",
        "False alarms": f"it aims for one in {study.FALSE_ALARM_PERIOD * dt / _YEAR:,.3g} years",
        "In Python": f"physmark.Guard(1, 1, {keywords})",
    }
    title = "The least watermark that meets the target" if searched else "The watermark given"
    return [title, *(f"  {name:<16}{fact}" for name, fact in facts.items())]


def _draw(name: str, trial: Trial, effect: Disturbance, target: int | None) -> Figure:
    """Draw the reading and the valve with and without the watermark, and the replays caught."""
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    figure.suptitle(name, parse_math=False)
    reading, valve, caught = figure.subplots(1, 3)
    dt, drawn = trial.dt, slice(-_HOLDS_DRAWN * trial.setting.hold, None)
    for run, label in ((effect.marked, "with the watermark"), (effect.plain, "without")):
        time = dt * np.arange(len(run.step[drawn]))
        reading.plot(time, run.readings[drawn], linewidth=0.8, label=label)
        valve.plot(time, (run.control + run.watermark)[drawn], linewidth=0.8)
    reading.set(title="Reading", xlabel="Time, s", ylabel="From the set point")
    valve.set(title="Valve", xlabel="Time, s", ylabel="From its usual position")
    figure.legend(loc="outside lower left", ncols=2, frameon=False)

    steps = np.arange(trial.waited + 1)
    share = np.searchsorted(np.sort(trial.delays), steps, side="right") / len(trial.delays)
    caught.plot(dt * steps, share)
    if target is not None:
        caught.plot(dt * target, study.SHARE_IN_TIME, "o", color="C3", label="target")
        caught.legend(loc="upper left")
    caught.set(
        title="Replays caught", xlabel="Time since the start, s", ylabel="Share", ylim=(0, 1.03)
    )
    return figure
