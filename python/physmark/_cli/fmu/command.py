"""The options of ``physmark fmu``, and the guard that they describe."""

from __future__ import annotations

import argparse
import re
from pathlib import Path

import numpy as np

from physmark._arguments import checked_positive
from physmark._backend import is_installed
from physmark._cli.fmu.archive import fmu_archive
from physmark._cli.fmu.model_description import MODEL_IDENTIFIER
from physmark._cli.options import TARGET_HELP, amplitudes, hold
from physmark._cli.output import DEFAULT_FOLDER, prepare_folder, write_new
from physmark._online.guard import Guard
from physmark._online.status import Status
from physmark._text import counted, printable

# The arguments of `Guard` that have an option of the same name.
_SETTINGS = (
    "n_outputs",
    "n_inputs",
    "amplitude",
    "budget",
    "hold",
    "false_alarm_period",
    "limits",
    "n_setpoints",
    "target_delay",
    "required",
    "patience",
    "gain_range",
    "max_dead_time",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("--dt", metavar="S", type=float, required=True, help="the sampling period, in seconds")
    add(
        "--out",
        metavar="DIR",
        type=Path,
        default=DEFAULT_FOLDER,
        help="folder for the FMU (default: %(default)s)",
    )
    add(
        "--all-signals",
        action="store_true",
        help="add ports for pauses, the command, set points, the operating point and the "
        "reasons; "
        "a guard that needs one of them gets them all",
    )
    add = parser.add_argument_group("for a new guard").add_argument
    add("--n-outputs", metavar="M", type=int, help="the number of sensors")
    add("--n-inputs", metavar="P", type=int, help="the number of inputs that get a watermark")
    add(
        "--amplitude",
        metavar="A",
        type=amplitudes,
        help="the bound on the watermark: one number, or one for each input, with commas",
    )
    add(
        "--budget",
        metavar="B",
        type=float,
        help="the most that the watermark may add to the mean of |y|^2 + |watermark|^2; an "
        "--amplitude then caps it",
    )
    add(
        "--hold",
        metavar="N",
        type=hold,
        help="the watermark changes at most every N samples (default: auto, the guard chooses)",
    )
    add(
        "--false-alarm-period",
        metavar="N",
        type=float,
        help="the mean number of samples between false alarms to aim at (default: 1e10)",
    )
    add(
        "--limits",
        metavar=("LOW", "HIGH"),
        nargs=2,
        type=amplitudes,
        help="of the actuators: each one number, or one for each input, with commas",
    )
    add("--target-delay", metavar="N", type=amplitudes, help=TARGET_HELP)
    add("--n-setpoints", metavar="Q", type=int, help="the number of set points (default: 0)")
    add(
        "--required",
        metavar="I",
        nargs="*",
        type=int,
        help="the sensors that watching must cover, counted from 1 as the ports are; with no "
        "number, none (default: all)",
    )
    add(
        "--patience",
        metavar="N",
        type=float,
        help="the samples without a proof of life that raise the alarm, or inf (default: 20 "
        "blind limits)",
    )
    add(
        "--gain-range",
        metavar=("LOW", "HIGH"),
        nargs=2,
        type=float,
        help="a sensor whose echo leaves this range of its first size raises the alarm",
    )
    add(
        "--max-dead-time",
        metavar="N",
        type=int,
        help="the longest dead time to look for, in samples (default: 500)",
    )
    add = parser.add_argument_group("for a trained guard").add_argument
    add("--checkpoint", metavar="FILE", type=Path, help="a guard that was saved at the same --dt")


def run(arguments: argparse.Namespace) -> int:
    """Write the FMU."""
    period = checked_positive("--dt", arguments.dt)
    if arguments.checkpoint is None:
        guard, origin = _new_guard(arguments), "untrained"
    else:
        guard = _trained_guard(arguments)
        origin = f"from {printable(arguments.checkpoint.name)}, {counted(guard.steps, 'step')} old"
    summary = (
        f"A guard for {counted(guard.n_outputs, 'sensor')} and "
        f"{counted(guard.n_inputs, 'input')}, sampled every {period:g} s, {origin}."
    )
    needs_signals = np.isfinite(guard.limits).any() or guard.n_setpoints > 0 or guard._scheduled
    archive = fmu_archive(guard, period, summary, bool(arguments.all_signals or needs_signals))
    folder = prepare_folder(arguments.out)
    path = write_new(folder / f"{MODEL_IDENTIFIER}.fmu", archive)
    print(summary)
    if guard.status is Status.ALARM:
        print("It was saved during an alarm, so it starts in alarm until it is acknowledged.")
    if not is_installed("portable"):
        print("It needs AVX2. For any processor, install physmark with PHYSMARK_BOTH_CORES=ON.")
    print(f"FMU: {printable(path)}")
    return 0


def _option(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def _new_guard(arguments: argparse.Namespace) -> Guard:
    given = {name: value for name in _SETTINGS if (value := getattr(arguments, name)) is not None}
    if not {"n_outputs", "n_inputs"} <= given.keys():
        raise ValueError("Give --n-outputs and --n-inputs, or --checkpoint.")
    if not {"amplitude", "budget"} & given.keys():
        raise ValueError("Give --amplitude, --budget or both.")
    if (count := len(given.get("amplitude", [0]))) not in (1, arguments.n_inputs):
        raise ValueError(
            f"--amplitude has {count} numbers, but --n-inputs is {arguments.n_inputs}. "
            "Give one number, or one for each input."
        )
    if "required" in given:
        if not all(1 <= sensor <= arguments.n_outputs for sensor in given["required"]):
            raise ValueError(f"--required must name sensors from 1 to {arguments.n_outputs}.")
        given["required"] = [sensor - 1 for sensor in given["required"]]
    try:
        return Guard(**given)
    except ValueError as error:
        # The message begins with the argument at fault, which the user knows as an option.
        names = "|".join(_SETTINGS)
        raise ValueError(re.sub(f"^({names})", lambda name: _option(name[0]), str(error))) from None


def _trained_guard(arguments: argparse.Namespace) -> Guard:
    for name in _SETTINGS:
        if getattr(arguments, name) is not None:
            raise ValueError(
                f"{_option(name)} cannot go with --checkpoint, which holds the guard's settings."
            )
    return Guard.load(arguments.checkpoint)
