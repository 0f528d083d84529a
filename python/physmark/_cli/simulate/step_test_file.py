"""Reads a loop as a step test describes it, from a .json file."""

from __future__ import annotations

import json
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

from physmark._arguments import checked_number, checked_positive
from physmark._model.closed_loop import ClosedLoop, close_loop
from physmark._model.controllers import PID
from physmark._model.plant import Plant

LONGEST_DEAD_TIME = 500  # steps: as far as a guard looks for an echo
# With no load in the file, it is taken to move the reading by twice the noise, were it not for the
# lag and the controller. A load's drift is ten times its change in a step.
ASSUMED_LOAD = 0.2  # of the noise, over the gain

_LARGEST_FILE = 2**16  # bytes; a larger one holds matrices
_PROCESS = ("gain", "lag", "dead_time")
_NEEDED = (*_PROCESS, "pid", "noise", "dt")
_OPTIONAL = ("load", "integrating", "sensor_period")


class StepTest(NamedTuple):
    """The loop, and the figures that it was made from."""

    loop: ClosedLoop
    process: dict[str, Any]  # the file's figures but for the PID, with the defaults
    pid: PID
    load_is_assumed: bool


def is_step_test(path: Path) -> bool:
    """Whether this is a JSON object that has a process's figures and no matrix A."""
    if path.suffix.lower() != ".json" or not path.is_file() or path.stat().st_size > _LARGEST_FILE:
        return False
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        return False  # the reader of matrices names the fault
    if not isinstance(content, dict):
        return False
    scopes = [content, *(value for value in content.values() if isinstance(value, dict))]
    names = {_plain(name) for scope in scopes for name in scope}
    return "a" not in names and not names.isdisjoint(_PROCESS)


def read_step_test(path: Path) -> StepTest:
    """Read and check the file. Every fault in it is a ValueError that names the file."""
    try:
        return _interpret(json.loads(path.read_bytes(), object_pairs_hook=_by_plain_names))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None


def _plain(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def _by_plain_names(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    names = [_plain(name) for name, _ in pairs]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{repeated[0]} is given twice, but must have one value.")
    return {_plain(name): value for name, value in pairs if value is not None}


def _check_names(
    what: str, given: dict[str, Any], needed: tuple[str, ...], optional: tuple[str, ...]
) -> None:
    """Refuse a name that is not known too, since a misspelt setting must not go unused."""
    unknown = [repr(name) for name in given if name not in needed + optional]
    missing = [name for name in needed if name not in given]
    if unknown or missing:
        fault = f"has {', '.join(unknown)}" if unknown else f"has no {' or '.join(missing)}"
        raise ValueError(
            f"{what} {fault}, but needs {', '.join(needed)}, and may have {', '.join(optional)}."
        )


def _interpret(content: dict[str, Any]) -> StepTest:
    _check_names("The step test", content, _NEEDED, _OPTIONAL)
    process = {name: value for name, value in content.items() if name != "pid"}
    if not isinstance(process.setdefault("integrating", False), bool):
        raise ValueError(f"integrating is {process['integrating']!r}, but must be true or false.")
    gain, dt = checked_number("gain", process["gain"]), checked_positive("dt", process["dt"])
    if (steps := checked_number("dead_time", process["dead_time"]) / dt) > LONGEST_DEAD_TIME:
        raise ValueError(
            f"dead_time is {steps:,.0f} sampling periods, but a guard looks for an echo within "
            f"{LONGEST_DEAD_TIME}: step the guard less often, and give that period as dt."
        )
    noise = checked_positive("noise", process["noise"])
    process.setdefault("load", ASSUMED_LOAD * noise / abs(gain or 1))
    process.setdefault("sensor_period", dt)
    plant, pid = _plant(**process), _pid(content["pid"], gain)
    try:
        loop = close_loop(plant, controller=pid)
    except ValueError:
        raise ValueError(
            "The loop is unstable with these PID settings. Check that all times are in seconds, "
            "and that pid's gain is in units of input for a unit of reading, and not a "
            "proportional band."
        ) from None
    return StepTest(loop, process, pid, "load" not in content)


def _plant(*, sensor_period: float, **process: Any) -> Plant:
    """A value that stands for N samples is (N − 1)/2 old, and tells as little as N noisier ones."""
    plant = Plant.process(**process)  # which checks the figures as they were given
    if (repeats := checked_positive("sensor_period", sensor_period) / plant.dt) <= 1:
        return plant
    process["dead_time"] += (repeats - 1) / 2 * plant.dt
    process["noise"] *= math.sqrt(repeats)
    return Plant.process(**process)


def _pid(settings: Any, process_gain: float) -> PID:
    if not isinstance(settings, dict):
        raise ValueError('pid must be an object such as {"gain": 1.5, "reset_time": 60}.')
    _check_names("pid", settings, ("gain",), ("reset_time", "derivative_time"))
    numbers = {name: checked_number(f"pid's {name}", value) for name, value in settings.items()}
    if numbers.setdefault("reset_time", math.inf) <= 0:
        raise ValueError("pid's reset_time must be positive. Leave it out for no integral action.")
    # A faceplate shows a positive gain, and the direction apart. Only one direction is stable.
    return PID(**numbers | {"gain": math.copysign(numbers["gain"], process_gain)})
