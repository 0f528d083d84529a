"""The keys of a loop that are options of its guard. The file counts seconds, and a guard steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from physmark._backend import core
from physmark._run.table import Table, is_number

# Ten years, in seconds, whatever the period. The guard's own default counts steps.
DEFAULT_FALSE_ALARM_PERIOD = 10 * 365 * 86400.0


def _numbers(value: Any, period: float) -> Any:
    if isinstance(value, list):
        return [_numbers(each, period) for each in value]
    if not is_number(value):
        raise ValueError("must hold only numbers, without quotes")
    return value


def _seconds_to_steps(value: Any, period: float) -> Any:
    if isinstance(value, list):
        return [_seconds_to_steps(each, period) for each in value]
    if not is_number(value) or not value > period:
        raise ValueError(f"must be a number of seconds, and longer than the period of {period:g} s")
    return value / period


def _sensors(value: Any, period: float) -> Any:
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        raise ValueError('must be a list of names from readings, as in ["level"]')
    return value


def _dead_time(value: Any, period: float) -> Any:
    longest = core.MAX_DEAD_TIME * period
    if not is_number(value) or not 0 <= round(value / longest, 9) <= 1:
        raise ValueError(f"must be a number of seconds, from 0 to {longest:g}")
    return math.ceil(round(value / period, 6))


def _hold(value: Any, period: float) -> Any:
    if value == "auto":
        return value
    steps = round(value / period) if is_number(value) and math.isfinite(value / period) else 0
    if not 1 <= steps <= core.MAX_HOLD or not math.isclose(steps * period, value):
        raise ValueError(
            f'must be "auto", or the seconds of a whole number of periods, from {period:g} to '
            f"{core.MAX_HOLD * period:g}"
        )
    return steps


# For each keyword of `Guard`, the function that makes its argument of the file's value and the
# period. `names` and `n_setpoints` follow from the loop's nodes, and `seed` would give
# the watermark away.
GUARD_OPTIONS: dict[str, Callable[[Any, float], Any]] = {
    "amplitude": _numbers,
    "budget": _numbers,
    "cost": _numbers,
    "false_alarm_period": _seconds_to_steps,
    "gain_range": _numbers,
    "hold": _hold,
    "limits": _numbers,
    "max_dead_time": _dead_time,
    "patience": _seconds_to_steps,
    "required": _sensors,
    "target_delay": _seconds_to_steps,
}


def read_guard_options(loop: Table, period: float) -> dict[str, Any]:
    """Return the keyword arguments for the loop's guard, which checks them further."""
    options = {"false_alarm_period": DEFAULT_FALSE_ALARM_PERIOD / period}
    for key, convert in GUARD_OPTIONS.items():
        if key in loop:
            try:
                options[key] = convert(loop.value(key), period)
            except ValueError as error:
                raise loop.error(f"{key} {error}.") from None
    return options
