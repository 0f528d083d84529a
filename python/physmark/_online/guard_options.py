"""Checks of a guard's arguments, into the forms that the core takes."""

import math
import reprlib
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import checked_array, checked_number, checked_size
from physmark._backend import core

Limits = tuple[ArrayLike | None, ArrayLike | None]
Inputs = int | Iterable[int] | None
Sensors = int | str | Iterable[int | str] | None

LONGEST_NAME = 256


def checked_hold(hold: int | str) -> int | None:
    """Return None for "auto"."""
    if not isinstance(hold, str):
        return checked_size("hold", hold, core.MAX_HOLD)
    if hold != "auto":
        raise ValueError(f'hold is {reprlib.repr(hold)}, but must be a number of steps or "auto".')
    return None


def checked_amplitude(amplitude: ArrayLike | None, n_inputs: int) -> list[float]:
    if amplitude is None:
        return []
    return _one_or_each("amplitude", checked_array("amplitude", amplitude), n_inputs)


def checked_limits(limits: Limits | None, n_inputs: int) -> tuple[list[float], list[float]]:
    """A side that is None has no limit, and neither has an infinite entry."""
    try:
        low, high = (None, None) if limits is None else limits
        sides = [None if side is None else np.asarray(side, dtype=float) for side in (low, high)]
    except (TypeError, ValueError):
        raise TypeError(
            f"limits is {reprlib.repr(limits)}, but must be (low, high), each a number or one for "
            "each input."
        ) from None
    lows, highs = (
        [] if side is None else _one_or_each("a side of limits", side, n_inputs) for side in sides
    )
    return lows, highs


def checked_targets(target_delay: ArrayLike | None, n_outputs: int) -> list[float]:
    """An infinite entry is no target."""
    if target_delay is None:
        return []
    targets = np.asarray(target_delay)
    if targets.dtype.kind not in "iuf":
        raise TypeError(
            f"target_delay is {reprlib.repr(target_delay)}, but must be a number of steps, or one "
            "for each output with inf for no target."
        )
    return _one_or_each("target_delay", targets, n_outputs, "outputs")


def checked_names(names: Sequence[str], n_outputs: int) -> list[str]:
    given = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not all(isinstance(name, str) for name in given):
        raise TypeError(f"names is {reprlib.repr(names)}, but must hold strings.")
    if len(given) != n_outputs:
        raise ValueError(f"names has {len(given)} entries, but there are {n_outputs} outputs.")
    for name in given:
        if not 0 < len(name) <= LONGEST_NAME:
            raise ValueError(
                f"names has {reprlib.repr(name)}, but each needs 1 to {LONGEST_NAME} characters."
            )
        if given.count(name) > 1:
            raise ValueError(f"names has {name!r} twice, but each output needs its own.")
    return given


def checked_required(required: Sensors, names: Sequence[str]) -> list[int]:
    """Return the indices of sensors that are given by index or by name. None is all."""
    if required is None:
        return list(range(len(names)))
    listed = required.ravel().tolist() if isinstance(required, np.ndarray) else required
    sensors = [listed] if isinstance(listed, str) or not isinstance(listed, Iterable) else listed
    return [_index_of(sensor, names) for sensor in sensors]


def _index_of(sensor: int | str, names: Sequence[str]) -> int:
    if not isinstance(sensor, str):
        return checked_size("An entry of required", sensor, len(names) - 1, minimum=0)
    if sensor not in names:
        raise ValueError(
            f"required has {reprlib.repr(sensor)}, but the sensors' names are "
            f"{reprlib.repr(list(names))}."
        )
    return names.index(sensor)


def checked_patience(patience: float | None) -> float | None:
    """It may be infinite. The core checks its range."""
    if patience is None or (isinstance(patience, float) and patience == math.inf):
        return patience
    return checked_number("patience", patience)


def checked_gain_range(gain_range: ArrayLike | None) -> tuple[float, float] | None:
    """The core checks its ends."""
    if gain_range is None:
        return None
    ends = np.asarray(gain_range)
    if ends.shape != (2,) or ends.dtype.kind not in "iuf":
        raise TypeError(f"gain_range is {reprlib.repr(gain_range)}, but must be (low, high).")
    return float(ends[0]), float(ends[1])


def checked_inputs(inputs: Inputs, n_inputs: int) -> list[int]:
    if inputs is None:
        return list(range(n_inputs))
    listed = inputs.ravel().tolist() if isinstance(inputs, np.ndarray) else inputs
    return [
        checked_size("An entry of inputs", index, n_inputs - 1, minimum=0)
        for index in (listed if isinstance(listed, Iterable) else [listed])
    ]


def _one_or_each(name: str, values: np.ndarray, count: int, things: str = "inputs") -> list[float]:
    if values.size not in (1, count) or values.size != max(values.shape, default=1):
        raise ValueError(
            f"{name} has shape {values.shape}, but must be one number, or one for each of "
            f"the {count} {things}."
        )
    return [float(value) for value in values.flat]
