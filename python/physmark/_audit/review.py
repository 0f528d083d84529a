"""Tells an alarm that the readings caused from one that the guard's model did.

The guard predicts one frame ahead. Under a smooth excitation that prediction rests on small
differences of large weights, and fails where the excitation pauses, steps or grows. So an alarm
stands only if the readings also depart from a `Simulation`, in frames whose excitation is like the
one that the simulation was fitted to.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from physmark._audit.feed import LONGEST_DEAD_TIME, Feed, hold_last, run_means
from physmark._audit.pace import correlation_time, is_rough, smooth_span
from physmark._audit.simulation import LOOSE, TIGHT, Frames, Simulation, lagged

# Frames before an alarm that the simulation is fitted to.
_PAST_FRAMES = 2000
# Frames after an alarm that are looked at: a few for a short replay, and many for a weak echo.
_NEAR_FRAMES = 40
_FAR_FRAMES = 300
# The response's length in frames, and the frames of the past that each of its weights needs.
_MOST_LAGS = 64
_FRAMES_PER_WEIGHT = 4
# The excitation is new where its last few frames have this many times the usual squared
# Mahalanobis distance from the past.
_NEW_DISTANCE = 6.0
_DISTANCE_LAGS = 16
# It goes on as before while that distance, over the usual one, is between these. A held one's
# falls lower by chance than a white one's.
_QUIETER = 0.25
_LOUDER = 2.0
# The most of the guard's frames that are joined into one, where the excitation is that smooth.
_MOST_JOINED = 32

_Array: TypeAlias = NDArray[np.float64]


@dataclass
class RaisedAlarm:
    """An alarm as the guard raised it. Its places count the guard's steps."""

    start: int
    step: int
    # The step from which the guard was watching again, if it ever was.
    recovery: int | None = None
    suspects: list[int] = field(default_factory=list)


class _FrameReader:
    """A feed's frames, each its watermarks and then its readings, read in one direction."""

    def __init__(self, feed: Feed) -> None:
        self._blocks = feed.frames()
        self._kept: list[_Array] = []
        self._first = self._stop = 0

    def between(self, start: int, stop: int) -> _Array:
        """Return these frames, as far as the log has them. `start` must not go back."""
        while self._stop < stop and (block := next(self._blocks, None)) is not None:
            self._kept.append(block)
            self._stop += len(block)
            while len(self._kept) > 1 and self._first + len(self._kept[0]) <= start:
                self._first += len(self._kept.pop(0))
        return np.vstack(self._kept)[start - self._first : stop - self._first]


def _distances(inputs: _Array, past: Frames, lags: int) -> _Array:
    """Return how far each frame's latest excitation is from the past's: 1 on average there."""
    rows = lagged(inputs, lags, [0] * inputs.shape[1])
    spread = rows[past].std(axis=0)
    rows = (rows - rows[past].mean(axis=0)) / np.where(spread > 0, spread, 1.0)
    covariance = rows[past].T @ rows[past] / len(past) + 1e-9 * np.eye(rows.shape[1])
    distances = np.sum(rows * np.linalg.solve(covariance, rows.T).T, axis=1)
    return np.asarray(distances / (distances[past].mean() or 1.0))


@dataclass(frozen=True)
class _Excerpt:
    """The frames around an alarm. Those that may have been false before it have no readings."""

    inputs: _Array
    readings: _Array
    # The attack's likely first frame, the one after the alarm, and the next that was watched.
    start: int
    end: int
    recovery: int
    longest_delay: int

    def at_its_own_pace(self) -> _Excerpt:
        """Return the part that is needed, in frames as long as the excitation allows."""
        before = slice(max(self.start - 4 * _PAST_FRAMES, 0), self.start)
        inputs, readings = hold_last(self.inputs[before]), hold_last(self.readings[before])
        size = int(np.clip(smooth_span(inputs, readings, self.longest_delay) // 2, 1, _MOST_JOINED))
        start = min(self.start // size, _PAST_FRAMES)
        first = self.start - start * size
        part = slice(first, self.end + (_FAR_FRAMES + 1) * size)
        return _Excerpt(
            run_means(self.inputs[part], size),
            run_means(self.readings[part], size),
            start,
            (self.end - first - 1) // size + 1,
            (self.recovery - first) // size,
            self.longest_delay // size,
        )

    def windows(self) -> list[Frames]:
        """Return the frames of the alarm with a few after them, and with many."""
        # Once the guard is watching again, a later attack has an alarm of its own.
        stops = self.end + _NEAR_FRAMES, min(self.end + _FAR_FRAMES, self.recovery)
        return [
            np.arange(self.start, min(stop, len(self.inputs))) for stop in (stops[0], max(stops))
        ]


def _stands(excerpt: _Excerpt, suspects: Sequence[int]) -> bool:
    """Tell whether an output departs from its simulation where the excitation is familiar."""
    inputs, readings, windows = hold_last(excerpt.inputs), excerpt.readings, excerpt.windows()
    known = np.isfinite(readings)
    past = np.flatnonzero(np.isfinite(excerpt.inputs).all(axis=1) & known.any(axis=1))
    past = past[past < excerpt.start]
    lags = min(_MOST_LAGS, len(past) // (_FRAMES_PER_WEIGHT * inputs.shape[1]))
    if lags < 2 or not len(windows[0]):
        return True  # there is too little to fit, so the guard's word is all there is
    distances = _distances(inputs, past, min(lags, _DISTANCE_LAGS))
    distance = distances[windows[0]].mean()
    # One that has stopped at a new level may be at the usual distance, but no longer changes.
    activity = np.sum(np.diff(inputs, axis=0, prepend=inputs[:1]) ** 2, axis=1)
    active = _LOUDER * activity[windows[0]].mean() > activity[past].mean()
    if active and 1 / _LOUDER < distance < _LOUDER and correlation_time(inputs[past]) == 1:
        return True  # the guard's model has seen all that a steady white excitation can do
    # One that jumps between levels shows the guard all frequencies too, but it moves the plant to
    # other operating points.
    tolerance = TIGHT if _QUIETER < distance < _LOUDER and is_rough(inputs[past]) else LOOSE
    familiar = distances < _NEW_DISTANCE
    windows = [window[familiar[window]] for window in windows if familiar[window].mean() > 0.5]
    if not windows:
        return False
    # An output that is no suspect, and that the excitation hardly moves, counts only if all do.
    followed = False
    for output in suspects or range(readings.shape[1]):
        own_past = past[known[past, output]]
        if len(own_past) <= lags:
            continue
        simulation = Simulation(inputs, readings[:, output], own_past, lags, excerpt.longest_delay)
        if not any(
            simulation.departs(window[known[window, output]], tolerance) for window in windows
        ):
            followed = True
        elif suspects or simulation.explains_past:
            return True
    return not followed


def review_alarms(feed: Feed, alarms: Sequence[RaisedAlarm], lulls: Sequence[range]) -> list[bool]:
    """Return for each alarm whether its evidence is more than a model's error could give."""
    reader, hold, n_inputs = _FrameReader(feed), feed.hold, len(feed.excitation.varying)
    stands: list[bool] = []
    # Frames that may have been false, from which nothing is learned.
    attacks: list[range] = []
    for alarm in alarms:
        # After so long without an excitation, nothing is known of the echo that was to be lost.
        if any(alarm.start - _PAST_FRAMES * hold in lull and alarm.start in lull for lull in lulls):
            stands.append(False)
            continue
        start, end = alarm.start // hold, alarm.step // hold + 1
        first = max(start - _PAST_FRAMES * _MOST_JOINED // 2, 0)
        stop = end + _FAR_FRAMES * _MOST_JOINED
        recovery = stop if alarm.recovery is None else alarm.recovery // hold
        inputs, readings = np.hsplit(reader.between(first, stop), [n_inputs])
        attacks = [attack for attack in attacks if attack.stop > first]
        for attack in attacks:
            readings[max(attack.start - first, 0) : min(attack.stop, start) - first] = np.nan
        places = (start - first, end - first, recovery - first)
        excerpt = _Excerpt(inputs, readings, *places, LONGEST_DEAD_TIME // hold)
        stands.append(_stands(excerpt.at_its_own_pace(), alarm.suspects))
        if stands[-1]:
            attacks.append(range(start, recovery))
    return stands
