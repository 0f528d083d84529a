"""Finds the columns of an excitation that a forger could foresee, and whose echo proves nothing."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from physmark._arguments import Array
from physmark._audit.pace import correlation_time
from physmark._audit.series import hold_last, lagged, lagged_products, regress
from physmark._audit.tape import Tape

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
# In a sweep, three successive cycles are within this share of each other, for this share of time.
_SAME_CYCLE = 0.12
_SWEPT_SHARE = 0.25
# Correlation times that a few of its cycles last.
_FEW_CYCLES = 40
# Feedback is sought in up to three stretches of this many rows, with this many lags of a signal.
_FEEDBACK_ROWS = 4096
_FEEDBACK_LAGS = 12
# An input follows the readings if they leave under this share of what its own past leaves unknown.
# They also tell something of a smooth input that was logged with noise, but less.
_FOLLOWING = 0.5
# Below this share, it does so whatever the shape of the relation.
_EXACTLY = 1e-3
# It must change in this share of the rows. A change this many times a usual large one is a jump.
_MOVING = 0.2
_JUMP = 4.0
# Its own past leaves under this share of a smooth input unknown, and explains under this many
# times what chance would of a white one. No controller makes either.
_SMOOTH = 1e-6
_WHITE = 2.5
# It leaves more than this share of a nearly white one unknown.
_NEARLY_WHITE = 0.8
# The inverse of a lag has under this share of its first gain at rest.
_LAG = 0.8
# A lull is sought in blocks of this many frames. The excitation's mean square change is there below
# this share of its median in the last so many blocks.
_LULL_FRAMES = 256
_QUIET_SHARE = 0.02
_REMEMBERED_BLOCKS = 16


def _changes(values: Array, span: int, stretch: int) -> Array:
    """Return the changes over `span` values, scaled so that a quiet stretch counts as a loud one.

    A drift hardly shows in them, and a rare large step spoils only its own stretch.
    """
    changes = values[span:] - values[:-span]
    starts = np.arange(0, len(changes), stretch)
    sizes = np.sqrt(np.add.reduceat(changes**2, starts)).repeat(stretch)[: len(changes)]
    return np.asarray(changes / np.where(sizes > 0, sizes, 1.0))


def _turns(changes: Array) -> int:
    signs = np.sign(changes[4 * changes**2 > np.mean(changes**2)])
    return int(np.sum(signs[1:] != signs[:-1]))


def _repeats(changes: Array, lag: int, stretch: int) -> bool:
    count = (len(changes) - lag) // stretch
    now = changes[lag : lag + count * stretch].reshape(count, stretch)
    then = changes[: count * stretch].reshape(count, stretch)
    sizes = np.linalg.norm(now, axis=1) * np.linalg.norm(then, axis=1)
    alike = now[np.sum(now * then, axis=1) > _ALIKE * sizes]
    telling = sum(_turns(row) >= _LEAST_TURNS for row in alike)
    return telling * stretch >= _REPEATED_SHARE * len(changes)


def _period(values: Array, slowness: int) -> int | None:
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


def _is_swept(values: Array, slowness: int) -> bool:
    """Tell whether each cycle is about as long as the last, as in a sweep or a plain wave."""
    changes = _changes(values, slowness, _STRETCH_CHANGES * slowness)
    level = np.sqrt(np.mean(changes**2)) / 4
    clear = np.flatnonzero(np.abs(changes) > level)
    rises = clear[1:][np.diff(np.sign(changes[clear])) > 0]
    if len(rises) < 2 * _LEAST_TURNS:
        return False
    cycles = np.diff(rises - (changes[rises] - level) / (changes[rises] - changes[rises - 1]))
    same = np.abs(np.diff(np.log(cycles))) < _SAME_CYCLE
    weights = np.minimum(cycles, np.quantile(cycles, 0.9))[2:]  # a pause is no cycle
    return bool(np.average(same[1:] & same[:-1], weights=weights) > _SWEPT_SHARE)


def _follows(values: Array, readings: Array) -> bool:
    """Tell whether the readings up to each row give an input's value in it away."""
    lags = max(_FEEDBACK_LAGS * 4 // max(readings.shape[1], 4), 3)
    columns = [lagged(values, _FEEDBACK_LAGS + 1), *(lagged(each, lags) for each in readings.T)]
    rows = np.hstack(columns)[_FEEDBACK_LAGS:]
    if len(rows) < 2 * rows.shape[1] or np.count_nonzero(np.diff(values)) < _MOVING * len(values):
        return False
    rows -= rows.mean(axis=0)
    # Jumps of a set point are the operator's, and tell nothing of the controller.
    surprises = np.abs(regress(rows[:, : _FEEDBACK_LAGS + 1])[1])
    rows = rows[surprises <= _JUMP * np.quantile(surprises, 0.9)]
    alone = regress(rows[:, : _FEEDBACK_LAGS + 1])[1].var() or np.inf
    share = regress(rows)[1].var() / (1 - rows.shape[1] / len(rows)) / alone
    whiteness, weights = alone / (rows[:, 0].var() or 1.0), regress(rows)[0]
    if not (share < _FOLLOWING and _SMOOTH < whiteness < 1 - _WHITE * _FEEDBACK_LAGS / len(rows)):
        return False
    # Sensors that show an input within the same row give it away too. But a nearly white input then
    # takes many of them, and the inverse of a lag, unlike a controller, has its least gain at rest.
    gains = weights[_FEEDBACK_LAGS:].reshape(-1, lags) * readings.std(axis=0)[:, np.newaxis]
    if len(gains) > 1 and whiteness > _NEARLY_WHITE:
        return _follows(values, readings[:, [np.abs(gains).max(axis=1).argmax()]])
    at_rest, at_once = np.linalg.norm(gains.sum(axis=1)), np.linalg.norm(gains[:, 0])
    return bool(
        share < _EXACTLY or at_rest > _LAG * at_once * abs(1 - weights[:_FEEDBACK_LAGS].sum())
    )


def find_foreseeable(tape: Tape) -> dict[int, str]:
    """Return each column of the watermark that is no secret, with what it does."""
    start, stop = tape.survey(_SURVEY_VALUES)
    slowness = correlation_time(hold_last(tape.watermarks(start, stop)))
    stride = max(min(-(-tape.steps // _SURVEY_VALUES), slowness // _VALUES_PER_CHANGE), 1)
    blocks = tape.blocks(*tape.survey(_SURVEY_VALUES * stride))
    watermarks = hold_last(
        np.vstack([tape.watermarks(a, b)[-a % stride :: stride].copy() for a, b in blocks])
    )
    columns, found = tape.inputs, {}
    for column, values in zip(columns, watermarks.T, strict=False):
        # A quick part may repeat on top of a slow one that does not, so each scale is tried.
        slowest = correlation_time(values[:, np.newaxis])
        scales = sorted({1, *(slowest >> shift for shift in range(0, slowest.bit_length(), 3))})
        period = next(filter(None, (_period(values, scale) for scale in scales)), 0)
        # Each cycle of a sweep is like the last, which is no period of the whole.
        if period < _FEW_CYCLES * slowest and any(_is_swept(values, scale) for scale in scales):
            found[column] = "is a plain wave or sweep"
        elif period:
            found[column] = f"repeats about every {period * stride:,} rows"
    for start in range(0, tape.steps, max(_FEEDBACK_ROWS, -(-tape.steps // 3))):
        stop = min(start + _FEEDBACK_ROWS, tape.steps)
        readings = hold_last(tape.readings(start, stop))
        for column, values in zip(columns, hold_last(tape.watermarks(start, stop)).T, strict=False):
            if column not in found and _follows(values, readings):
                found[column] = "follows the readings, as a controller's output does"
    return found


def find_lulls(tape: Tape) -> Iterator[tuple[int, int]]:
    """Yield the steps in which a measured excitation rests off its mean, and shows only noise.

    The guard's model then foretells the readings, and that can pass for a proof of life.
    """
    usual: deque[Array] = deque(maxlen=_REMEMBERED_BLOCKS)
    size = _LULL_FRAMES * tape.hold
    for start in range(0, tape.steps - size + 1, size):
        frames = (
            hold_last(tape.watermarks(start, start + size))
            .reshape(_LULL_FRAMES, tape.hold, -1)
            .mean(axis=1)
        )
        activity = np.mean(np.diff(frames, axis=0) ** 2, axis=0)
        quiet = len(usual) > 2 and np.all(activity <= _QUIET_SHARE * np.median(usual, axis=0))
        if not quiet:
            usual.append(activity)
        elif np.any(np.abs(frames.mean(axis=0)) > frames.std(axis=0)):
            yield start, start + size
