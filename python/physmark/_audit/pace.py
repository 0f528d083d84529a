"""Measures how quickly an excitation moves: whether it is white, held or smooth."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import Array
from physmark._audit.series import lagged_products

# The excitation has moved on once its autocorrelation is below this: 3/4 of the way through a hold.
_MOVED_ON = 0.25
# Over twice the span, the mean square change of a smooth signal grows fourfold, and that of a held
# one twofold. This factor parts them.
_SMOOTH_GROWTH = 2.8
# A span is measured only if the signal is this many times as long.
_LEAST_SPANS = 16
# Standard errors of a correlation that chance does not reach at any lag.
_BEYOND_CHANCE = 6.0
# A step is a change of level, rather than noise, if it is this share of the 40th largest.
_LEVEL_CHANGE = 0.2
_LARGE_STEPS = 40
# The share of the changes that must come on a grid for a signal to be called held on it.
_ON_GRID = 0.9
# Changes of level before an alarm, and holds after it, from which the excitation is judged.
_CHANGES_BEFORE = 200
_HOLDS_AFTER = 40
# It is white if its correlations are within this many standard errors of 0.
_WHITE_ERRORS = 4.5
# It is steady while its power, and that of its changes, stay within this factor of the usual.
_STEADY = 2.0


def correlation_time(watermarks: Array) -> int:
    """Return the samples for which the slowest column stays like itself: 1 if all are white."""
    longest = 1
    for column in watermarks.T:
        centred = column - column.mean()
        products = lagged_products(centred, centred)
        longest = max(longest, int(np.argmax(products <= _MOVED_ON * products[0])))
    return longest


def is_echoed(changes: Array, responses: Array, longest_delay: int) -> bool:
    """Tell whether an input's changes move some response, and so are more than a sensor's noise."""
    for column in responses.T:
        # The differences of white noise are correlated, which can double the sums' variance.
        chance = np.linalg.norm(changes) * np.linalg.norm(column) * math.sqrt(2 / len(changes))
        products = lagged_products(column, changes)[: longest_delay + 1]
        if np.abs(products).max() > _BEYOND_CHANCE * chance:
            return True
    return False


def _moves_plant(steps: Array, readings: Array, longest_delay: int) -> bool:
    """Tell whether the quickest part of an input is echoed, whatever its slower part does."""
    return is_echoed(np.diff(steps), np.diff(readings, 2, axis=0), longest_delay)


def smooth_span(watermarks: Array, readings: Array, longest_delay: int) -> int:
    """Return the samples, a power of two, over which every column is close to a straight line."""
    spans = [1 << power for power in range((len(watermarks) // _LEAST_SPANS).bit_length())]
    longest = []
    for values in watermarks.T:
        change = [np.mean((values[span:] - values[:-span]) ** 2) for span in spans]
        growing = zip(spans, change, change[1:], strict=False)
        smooth = [span for span, near, far in growing if far > _SMOOTH_GROWTH * near]
        # What is rough over short spans may be the watermark itself, on a set point that ramps.
        if not smooth or (smooth[0] > 1 and _moves_plant(np.diff(values), readings, longest_delay)):
            return 1
        longest.append(smooth[-1])
    return min(longest, default=1)


def _level_changes(steps: Array) -> NDArray[np.bool_]:
    sizes = np.abs(steps)
    return np.asarray(
        sizes > _LEVEL_CHANGE * np.sort(sizes, axis=0)[-min(_LARGE_STEPS, len(sizes))]
    )


def dwell(watermarks: Array, readings: Array, longest_delay: int) -> float:
    """Return the mean samples between changes of level, or 1 if the plant is excited in between."""
    steps = np.diff(watermarks, axis=0)
    changes = _level_changes(steps)
    intervals = np.diff(np.flatnonzero(changes.any(axis=1)))
    between = np.where(changes, 0.0, steps).T
    if not len(intervals) or any(_moves_plant(part, readings, longest_delay) for part in between):
        return 1.0
    # A pause is no dwell.
    return float(np.minimum(intervals, np.quantile(intervals, _ON_GRID)).mean())


def grid(signals: Array) -> tuple[int, int]:
    """Return a hold at whose starts alone the signals change, which may be 1, and such a start."""
    changes = np.flatnonzero(_level_changes(np.diff(signals, axis=0)).any(axis=1)) + 1
    if len(changes) < 2:
        return 1, 0
    hold = int(np.quantile(np.diff(changes), 1 - _ON_GRID, method="lower"))
    phases = np.bincount(changes % hold)
    return (hold, int(phases.argmax())) if phases.max() > _ON_GRID * len(changes) else (1, 0)


def white_hold(watermarks: Array, start: int, stop: int) -> int | None:
    """Return the hold of an excitation that is white, and the same from `start` to `stop`."""
    steps = np.diff(watermarks[:start], axis=0)
    changes = np.flatnonzero(_level_changes(steps).any(axis=1)) if len(steps) else steps
    if len(changes) < _LARGE_STEPS:
        return None
    first = int(changes[-_CHANGES_BEFORE:][0])
    hold, phase = grid(watermarks[first:start])
    values = watermarks[first + phase :: hold]
    start, stop = ((step - first - phase) // hold for step in (start, stop))
    values = values[:, np.ptp(values[:start], axis=0) > 0]
    values = (values - values[:start].mean(axis=0)) / values[:start].std(axis=0)
    for column in values[:start].T:
        products = lagged_products(column, column)[1:_LEAST_SPANS]
        if np.abs(products).max(initial=0) > _WHITE_ERRORS * math.sqrt(start):
            return None
    powers = np.array([values[1:] ** 2, np.diff(values, axis=0) ** 2 / 2]).mean(axis=2)
    # A guard may be paused at its alarm, and a few values of noise may be far from the usual size.
    for end in (stop, stop + _HOLDS_AFTER):
        power = powers[:, min(start, end - _LEAST_SPANS) - 1 : end].mean(axis=1)
        if np.all((power > 1 / _STEADY) & (power < _STEADY)):
            return hold
    return None
