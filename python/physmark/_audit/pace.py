"""Measures how quickly an excitation moves: whether it is white, held or smooth."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import Array
from physmark._audit.series import lagged_products

# The excitation has moved on once its autocorrelation is below this: 3/4 of the way through a hold.
_MOVED_ON = 0.25
# A step is a change of level, rather than noise, if it is this share of the 40th largest.
_LEVEL_CHANGE = 0.2
_LARGE_STEPS = 40
# The share of the changes that must come on a grid for a signal to be called held on it.
_ON_GRID = 0.9
# Changes of level before an alarm, and holds after it, from which the excitation is judged.
_CHANGES_BEFORE = 200
_HOLDS_AFTER = 40
# It is white if its correlations at so many lags are within this many standard errors of chance's
# largest.
_FEW_VALUES = 16
_WHITE_MARGIN = 2.15
# It is steady while its power, and that of its changes, stay within this factor of the usual.
_STEADY = 2.0
# It has stopped once its size is under this share of what it was.
_STOPPED = 0.1


def correlation_time(watermarks: Array) -> int:
    """Return the samples for which the slowest column stays like itself: 1 if all are white."""
    products = (lagged_products(x, x) for x in (watermarks - watermarks.mean(axis=0)).T)
    return max(1, *(int(np.argmax(each <= _MOVED_ON * each[0])) for each in products))


def _level_changes(signals: Array) -> NDArray[np.intp]:
    steps = np.diff(signals, axis=0)
    large = np.sort(np.abs(steps), axis=0)[-_LARGE_STEPS:][:1]
    return np.flatnonzero(np.any(np.abs(steps) > _LEVEL_CHANGE * large, axis=1))


def grid(signals: Array) -> tuple[int, int]:
    """Return a hold at whose starts alone the signals change, which may be 1, and such a start."""
    changes = _level_changes(signals) + 1
    if len(changes) < 2:
        return 1, 0
    hold = int(np.quantile(np.diff(changes), 1 - _ON_GRID, method="lower"))
    phases = np.bincount(changes % hold)
    return (hold, int(phases.argmax())) if phases.max() > _ON_GRID * len(changes) else (1, 0)


def is_white(values: Array, lags: int) -> bool:
    """Tell whether a signal's correlations at up to this many lags are those of chance."""
    centred = values - values.mean()
    power, products = np.split(lagged_products(centred, centred)[: lags + 1], [1])
    # A slow loop leaves a little at many lags, which shows in their sum.
    both = np.append(products, np.cumsum(products) / np.sqrt(1 + np.arange(len(products))))
    errors = math.sqrt(2 * math.log(lags)) + _WHITE_MARGIN
    return bool(np.all(np.abs(both) * math.sqrt(len(values)) <= errors * power))


def white_hold(watermarks: Array, start: int, stop: int) -> int | None:
    """Return the hold of an excitation that is white, and the same from `start` to `stop`."""
    if len(changes := _level_changes(watermarks[:start])) < _LARGE_STEPS:
        return None
    first, least = int(changes[-_CHANGES_BEFORE:][0]), _STOPPED * watermarks[:start].std(axis=0)
    hold, phase = grid(watermarks[first:start])
    values = watermarks[first + phase :: hold]
    start, stop = ((step - first - phase) // hold for step in (start, stop))
    # What is left of a column that has stopped is the noise of its measurement.
    values = values[:, values[:start].std(axis=0) > least]
    values = (values - values[:start].mean(axis=0)) / values[:start].std(axis=0)
    if not values.size or not all(is_white(column, _FEW_VALUES) for column in values[:start].T):
        return None
    powers = np.array([values[1:] ** 2, np.diff(values, axis=0) ** 2 / 2]).mean(axis=2)
    # A guard may be paused at its alarm, and a few values of noise may be far from the usual size.
    for end in (stop, stop + _HOLDS_AFTER):
        power = powers[:, min(start, end - _FEW_VALUES) - 1 : end].mean(axis=1)
        if np.all((power > 1 / _STEADY) & (power < _STEADY)):
            return hold
    return None
