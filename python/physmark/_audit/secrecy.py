"""Finds the columns of an excitation that a forger could foresee, and whose echo proves nothing."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

from physmark._arguments import Array
from physmark._audit.pace import correlation_time, grid, is_white
from physmark._audit.series import hold_last, lagged, lagged_products, regress, resolution
from physmark._audit.tape import LONGEST_DEAD_TIME, Tape

# Values of the excitation that are studied. A longer period than this is not found.
_SURVEY_VALUES = 1 << 18
# Stretches of this many correlation times are compared, or of a third of the log if that is less.
_STRETCH_CHANGES = 64
# A stretch that turns back fewer times than this could be like another by chance.
_LEAST_TURNS = 10
# They are alike at this correlation, which leaves room for a measured excitation's noise.
_ALIKE = 0.9
# The excitation repeats if this share of its stretches is like the one a period before.
_REPEATED_SHARE = 0.1
# In a sweep, three successive cycles are within this share of each other, for this share of time.
_SAME_CYCLE = 0.12
_SWEPT_SHARE = 0.25
# Correlation times that a few of its cycles last.
_FEW_CYCLES = 40
# Feedback is sought in up to three stretches of this many rows, and in this many of the outputs.
_FEEDBACK_ROWS, _FEEDBACK_OUTPUTS = 8192, 24
# A law has the rows of each signal that a PID law needs. If that leaves room among its weights,
# each of which needs so many rows, it has more, for an observer's states.
_PID_LAGS, _MOST_LAGS, _MOST_WEIGHTS, _ROWS_PER_WEIGHT = 4, 12, 64, 32
# A change of this many times a usual one is a jump.
_JUMP = 4.0
# The most that a law may leave unknown: a PID law, and any other.
_MOST_SHARE, _OTHER_SHARE = 0.85, 0.01
# The same for a law that only the next row's readings obey: a PID law, and one that is exact but
# for rounding.
_EARLY_SHARE, _EARLY_ROUNDED_SHARE = 0.3, 0.1
# A signal is held if it stands still in this share of its rows.
_STILL_SHARE = 1 / 3
# A law that leaves this share unknown is exact.
_NOTHING = 1e-6
# The signs of white noise's changes have a correlation of -1/3. Below this, they are mostly noise.
_NOISY = -0.24
# A PI law's gain over a few rows is its first gain, to within this share. A lag's inverse has less.
_FLAT = 0.15
# In a lull of this many frames, the mean square change is below this share of a lively one.
_LULL_FRAMES, _LULL_SHARE = 256, 0.02

_FEEDBACK = "follows the readings, as a controller's output does"
_EARLY_FEEDBACK = (
    "follows the readings of the next row, as a controller's output does if it is logged a row "
    "early (a plant with no lag or no noise can look the same)"
)

_Mask = NDArray[np.bool_]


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
    # Of the multiples of a period the first has most terms, and so the largest sum.
    products[: np.argmax(products <= 0) + 1] = products[len(changes) - stretch :] = 0
    lag = int(products.argmax())
    return lag if lag and _repeats(changes, lag, stretch) else None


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


def _is_noisy(changes: Array, kept: _Mask) -> bool:
    now, then = (np.sign(each[kept[1:] & kept[:-1]]) for each in (changes[1:], changes[:-1]))
    return bool(2 * now @ then < _NOISY * (now @ now + then @ then))


def _looks_drawn(values: Array, inputs: Array) -> bool:
    """Tell whether an input is held, or all are white, as a linear law's outputs seldom are."""
    held = np.mean(np.diff(values) == 0) > _STILL_SHARE or grid(values[:, np.newaxis])[0] > 1
    return bool(held or all(is_white(each, LONGEST_DEAD_TIME) for each in inputs.T))


def _law(values: Array, inputs: Array, readings: Array, kept: _Mask, ahead: int) -> str:
    """Say how the readings up to `ahead` rows on give an input's `kept` changes away, if at all."""
    signals = np.hstack([np.roll(inputs, 1, axis=0), np.roll(readings, -ahead, axis=0)]).T
    room = min(_MOST_WEIGHTS, int(kept.sum()) // _ROWS_PER_WEIGHT) // len(signals)
    lags = min(max(room, _PID_LAGS), _MOST_LAGS)
    at = np.flatnonzero(kept[lags:-1]) + lags + 1
    rows = np.column_stack([values[at], *(lagged(each, lags)[at] for each in signals)])
    if len(rows) < 4 * rows.shape[1]:
        return ""
    rows -= rows.mean(axis=0)
    own = 1 + inputs.shape[1] * lags
    alone, (weights, errors) = regress(rows[:, :own])[1].var(), regress(rows)
    if alone <= _NOTHING * values.var() or (unknown := errors.var()) > _MOST_SHARE * alone:
        return ""  # the readings tell little that the inputs' own past does not
    steps = weights.reshape(len(signals), -1).T * [resolution(each) for each in signals]
    rounding = (resolution(values) ** 2 + np.sum(steps**2)) / 12
    exact = unknown < _NOTHING * alone or 0.7 * rounding < unknown < 2 * rounding
    # The PID law of the likeliest reading, in the form that gives the output's changes.
    changes, reading = np.diff(values), rows[:, own : own + _PID_LAGS]
    terms = np.column_stack([changes[at - 1], -np.diff(reading), reading[:, 0]])
    weights, misses = regress(terms)
    gain, explained = max(weights[:-1], key=abs), misses.var() < _MOST_SHARE * terms[:, 0].var()
    *gains, reset = weights / (gain or np.inf)
    flat = abs(sum(gains) - 1) < _FLAT + 2 * reset
    flat &= misses.var() < 4 * unknown + _NOTHING * alone
    rough = _is_noisy(np.diff(readings[:, 0]), kept)
    noisy, whole_law = rough and _is_noisy(changes, kept), unknown < _OTHER_SHARE * alone
    if exact and ((explained and (noisy or flat)) or (whole_law and (rough or not ahead))):
        return _FEEDBACK
    # Short of that, a quick sensor gives a white input away too, and a smooth one a row ahead.
    # But it lacks the slight integral action of a slow loop, whose output may be as good as white.
    slow = 0 < reset < _FLAT and abs(weights[-1]) * norm(reading[:, 0]) > 10 * misses.std()
    quiet = flat and (slow or not ahead) and misses.var() < _MOST_SHARE * alone
    if explained and (noisy or quiet) and (slow or not is_white(values, LONGEST_DEAD_TIME)):
        return _FEEDBACK
    # Which of the two caused the other is now open, unless the law shows a plant's lag and noise.
    lagless = explained and sum(gains) > 1 - _FLAT - 2 * max(reset, 0)
    lagless &= misses.var() < _EARLY_SHARE * alone
    noiseless = exact and unknown < _EARLY_ROUNDED_SHARE * alone
    undecided = ahead and (lagless or noiseless) and not _looks_drawn(values, inputs)
    return _EARLY_FEEDBACK if undecided else ""


def _feedback(values: Array, inputs: Array, readings: Array) -> str:
    """Say if an input may be a controller's output, even a row early or under a watermark."""
    if len(values) < 2 or (len(np.unique(values)) < 4 and is_white(values, LONGEST_DEAD_TIME)):
        return ""
    changes, moves = np.diff(values), np.sign(np.diff(readings, axis=0))
    links = np.abs([np.roll(np.sign(changes), shift) @ moves for shift in (-1, 0, 1)]).max(axis=0)
    readings = readings[:, np.argsort(-links)[:_FEEDBACK_OUTPUTS]]
    # Among the smaller changes, a watermark's sign has stayed. The largest are a set point's.
    limits = _JUMP * np.maximum(np.quantile(np.abs(changes), [0.4, 0.9]), resolution(values))
    small, large = np.abs(changes) <= limits[:, np.newaxis]
    tries = product([small, large] if small.mean() < 0.9 else [small], (0, 1))
    return next(filter(None, (_law(values, inputs, readings, *each) for each in tries)), "")


def find_foreseeable(tape: Tape) -> dict[int, str]:
    """Return each column of the watermark that is no secret, with what it does."""
    stride = tape.hold if tape.steps > _SURVEY_VALUES else 1
    blocks = tape.blocks(*tape.survey(_SURVEY_VALUES * stride))
    parts = [tape.watermarks(a, b)[-a % stride :: stride].copy() for a, b in blocks]
    found: dict[int, str] = {}
    for column, values in zip(tape.inputs, hold_last(np.vstack(parts)).T, strict=False):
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
        inputs, readings = tape.watermarks(start, stop), hold_last(tape.readings(start, stop))
        low, high = np.quantile(readings, [0.05, 0.95], axis=0)
        sound = np.hstack([np.isfinite(inputs), np.abs(readings - low) <= _JUMP**2 * (high - low)])
        inputs, readings = inputs[sound.all(axis=1)], readings[sound.all(axis=1)]
        for column, values in zip(tape.inputs, inputs.T, strict=False):
            if column not in found and (fault := _feedback(values, inputs, readings)):
                found[column] = fault
    return found


def find_lulls(tape: Tape) -> Iterator[tuple[int, int]]:
    """Yield the steps in which a measured excitation rests off its mean, and shows only noise.

    The guard's model then foretells the readings, and that can pass for a proof of life.
    """
    size, activity, resting = _LULL_FRAMES * tape.hold, [], []
    starts, count = np.arange(tape.steps // size) * size, max(_LULL_FRAMES // tape.hold, 1)
    for start in starts[::count].tolist():
        rows = hold_last(tape.watermarks(start, min(start + count * size, starts[-1] + size)))
        frames = rows.T.reshape(rows.shape[1], -1, _LULL_FRAMES, tape.hold).mean(axis=3)
        activity += list(np.sum(np.diff(frames) ** 2, axis=2).T)
        resting += list(np.any(np.abs(frames.mean(axis=2)) > frames.std(axis=2), axis=0))
    quiet = _LULL_SHARE * np.quantile(activity or [0], 0.9, axis=0)
    return ((at, at + size) for at in starts[resting] if np.all(activity[at // size] <= quiet))
