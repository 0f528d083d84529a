"""Finds the period of an excitation that repeats, which a replay could match."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from physmark._audit.feed import Feed
from physmark._audit.pace import correlation_time, lagged_products

# Values of the excitation that are studied. A longer period than this is not found.
_SURVEY_VALUES = 1 << 18
# Values that are kept for each correlation time, where a long log allows fewer than all.
_VALUES_PER_CHANGE = 8
# Stretches of this many correlation times are compared, or of a third of the log if that is less.
_STRETCH_CHANGES = 64
# A stretch that turns back fewer times than this could be like another by chance.
_LEAST_TURNS = 10
# They are alike at this correlation, which leaves room for a measured excitation's noise.
_ALIKE = 0.9
# The excitation repeats if this share of its stretches is like the one a period before.
_REPEATED_SHARE = 0.1
# Lags that are looked at closely, best first.
_CANDIDATES = 4


def _changes(values: NDArray[np.float64], span: int, stretch: int) -> NDArray[np.float64]:
    """Return the changes over `span` values, scaled so that a quiet stretch counts as a loud one.

    A drift hardly shows in them, and a rare large step spoils only its own stretch.
    """
    changes = values[span:] - values[:-span]
    starts = np.arange(0, len(changes), stretch)
    sizes = np.sqrt(np.add.reduceat(changes**2, starts)).repeat(stretch)[: len(changes)]
    return np.asarray(changes / np.where(sizes > 0, sizes, 1.0))


def _turns(changes: NDArray[np.float64]) -> int:
    signs = np.sign(changes[4 * changes**2 > np.mean(changes**2)])
    return int(np.sum(signs[1:] != signs[:-1]))


def _repeats(changes: NDArray[np.float64], lag: int, stretch: int) -> bool:
    count = (len(changes) - lag) // stretch
    now = changes[lag : lag + count * stretch].reshape(count, stretch)
    then = changes[: count * stretch].reshape(count, stretch)
    sizes = np.linalg.norm(now, axis=1) * np.linalg.norm(then, axis=1)
    alike = now[np.sum(now * then, axis=1) > _ALIKE * sizes]
    telling = sum(_turns(row) >= _LEAST_TURNS for row in alike)
    return telling * stretch >= _REPEATED_SHARE * len(changes)


def _period(values: NDArray[np.float64], slowness: int) -> int | None:
    span = max(slowness // 2, 1)
    stretch = min(_STRETCH_CHANGES * slowness, (len(values) - span) // 3)
    if stretch <= _LEAST_TURNS * span:
        return None
    changes = _changes(values, span, stretch)
    products = lagged_products(changes, changes)
    first = int(np.argmax(products <= 0))
    # Of the multiples of a period the first has most terms, and so the largest sum.
    products[: first + 1] = products[len(changes) - stretch :] = 0
    for _ in range(_CANDIDATES):
        lag = int(products.argmax())
        if lag and _repeats(changes, lag, stretch):
            return lag
        products[max(lag - first, 0) : lag + first + 1] = 0
    return None


def find_periods(feed: Feed) -> dict[int, int]:
    """Return the period, in samples, of each watermark column that repeats."""
    watermarks, stride = feed.head(_SURVEY_VALUES).watermarks, 1
    if feed.record.rows > _SURVEY_VALUES:
        needed = -(-feed.record.rows // _SURVEY_VALUES)
        stride = max(min(needed, correlation_time(watermarks) // _VALUES_PER_CHANGE), 1)
    if stride > 1:
        watermarks = feed.head(_SURVEY_VALUES, stride).watermarks
    periods = {}
    for column, values in zip(feed.excitation.varying.tolist(), watermarks.T, strict=False):
        # A quick part may repeat on top of a slow one that does not, so each scale is tried.
        slowest = correlation_time(values[:, np.newaxis])
        scales = sorted({1, *(slowest >> shift for shift in range(0, slowest.bit_length(), 3))})
        if period := next(filter(None, (_period(values, scale) for scale in scales)), None):
            periods[column] = period * stride
    return periods
