"""Keeps a log as a guard sees it, so that any stretch of it can be played or read again."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import Array
from physmark._audit.findings import Moment
from physmark._audit.logs.record import STAMP_WIDTH, Record
from physmark._audit.logs.roles import Role
from physmark._audit.logs.timeline import Timeline
from physmark._audit.series import hold_last
from physmark._online.guard import Guard

# The longest dead time that a guard finds, in samples.
LONGEST_DEAD_TIME = 500
# Frames beyond the dead time that a guard's models and bets may span: twice its most lags.
_MODEL_FRAMES = 48
# Frames between two looks at a guard. An output that is dead for longer is always seen.
_LOOK_FRAMES = 128
_BLOCK_CELLS = 1 << 17
# A value this many times the usual range from the median is a sentinel, such as -9999.
_WILD_RANGES = 100.0


def _mean_and_amplitude(record: Record, column: int, newest_first: bool) -> tuple[float, float]:
    """Measure a column without its sentinels. The amplitude is the farthest from the mean."""
    count, mean, least, most = 0, 0.0, np.inf, -np.inf
    for block in record.blocks(newest_first):
        if len(values := block[np.isfinite(block[:, column]), column]):
            low, median, high = np.quantile(values, [0.02, 0.5, 0.98], method="nearest")
            values = values[np.abs(values - median) <= _WILD_RANGES * (high - low or np.inf)]
            count += len(values)
            mean += np.sum((values - mean) / count)
            least, most = min(least, values.min()), max(most, values.max())
    return mean, max(most - mean, mean - least) if most > least else 0.0


class Tape:
    """A log's samples in a temporary file, in time order and with the excitation's mean removed.

    Places count the guard's *steps*. Those outside the log, or in a break of it, are NaN.
    """

    def __init__(self, record: Record, file: IO[bytes], period: float, skip: set[int]) -> None:
        self.record, self.timeline = record, Timeline(record)
        self._file, self._period = file, period
        columns = np.arange(len(record.signals))
        marks, outputs, setpoints, points = (columns[record.columns(role)] for role in Role)
        backwards = self.timeline.newest_first
        sizes = np.array([_mean_and_amplitude(record, STAMP_WIDTH + i, backwards) for i in marks])
        # The watermark's columns that are used. A constant one tells nothing.
        self.inputs = [i for i in range(len(marks)) if sizes[i, 1] and i not in skip]
        used = self.inputs or [0]  # a guard must have one
        self._mean, self._amplitude = sizes[used].T
        self.n_outputs, self._n_setpoints = len(outputs), len(setpoints)
        self._sources = outputs, marks[used], setpoints, points[used] if len(points) > 1 else points
        self.rewind(1, 0)

    def rewind(self, hold: int, lead_in: int) -> None:
        """Write the tape for frames of `hold` samples, after `lead_in` missing ones."""
        self._tape = tape = Record(self._file, 1 + sum(map(len, self._sources)))
        tape.write(0, np.tile(np.append(0, np.full(tape.width - 1, np.nan)), (lead_in, 1)))
        reach = LONGEST_DEAD_TIME + _MODEL_FRAMES * hold
        for samples, positions in self.timeline.play(reach, hold):
            readings, marks, *others = (samples[:, columns] for columns in self._sources)
            marks -= self._mean
            marks[np.abs(marks) > 2 * self._amplitude] = readings[np.isinf(readings)] = np.nan
            tape.write(tape.rows, np.column_stack([positions, readings, marks, *others]))
        self.hold, self.steps = hold, tape.rows

    def blocks(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Cut these steps into ranges that are small enough to read at once."""
        size = _BLOCK_CELLS // self._tape.width
        return ((first, min(first + size, stop)) for first in range(start, stop, size))

    def _read(self, start: int, stop: int, columns: Sequence[int]) -> Array:
        values = np.full((stop - start, len(columns)), np.nan, order="F")  # for quick columns
        for first, end in self.blocks(max(start, 0), min(stop, self.steps)):
            values[first - start : end - start] = self._tape.read(first, end - first)[:, columns]
        return values

    def positions(self, start: int, stop: int) -> NDArray[np.int64]:
        """Return the positions in time, as in `Timeline`, of the rows that these steps read."""
        return np.nan_to_num(self._read(start, stop, [0])[:, 0], nan=self.record.rows).astype(int)

    def position(self, step: int) -> int:
        """Return the position of one step. That after the last is the number of rows."""
        return int(self.positions(step, step + 1)[0])

    def moment(self, position: int) -> Moment:
        """Return the row and the stamp that the file has for a position."""
        row = self.timeline.row(position)
        return Moment(row, self.record.timestamp(row))

    def readings(self, start: int, stop: int, outputs: Sequence[int] = ()) -> Array:
        """Return the readings of some outputs, or of all."""
        return self._read(start, stop, [1 + each for each in outputs or range(self.n_outputs)])

    def watermarks(self, start: int, stop: int) -> Array:
        """Return the columns of the excitation that are used."""
        return self._read(start, stop, [1 + self.n_outputs + i for i in range(len(self._mean))])

    def survey(self, count: int) -> tuple[int, int]:
        """Return where the excitation begins to move, and the step `count` later, or the end."""
        blocks = ((a, hold_last(self.watermarks(a, b))) for a, b in self.blocks(0, self.steps))
        start = next((first for first, marks in blocks if np.ptp(marks, axis=0).any()), 0)
        return start, min(start + count, self.steps)

    def new_guard(self, hold: int) -> Guard:
        """Return a guard that has seen nothing yet."""
        return Guard(
            self.n_outputs,
            len(self._mean),
            amplitude=self._amplitude if self.inputs else 1.0,
            false_alarm_period=self._period,
            hold=hold,
            n_setpoints=self._n_setpoints,
            # The audit judges each sensor's coverage, and each stretch without a proof, by itself.
            required=[],
            patience=math.inf,
        )

    def play(self, guard: Guard, start: int, stop: int) -> Iterator[tuple[NDArray[Any], ...]]:
        """Give a guard these steps, and stop for a look every few frames and at each new alarm.

        Yields its status, score and threshold, and its channels' statuses, since the last look.
        """
        ends, look = np.cumsum([len(each) for each in self._sources]), _LOOK_FRAMES * guard.hold
        for first, end in self.blocks(start, min(stop, self.steps)):
            signals, done = np.hsplit(self._read(first, end, range(1, 1 + ends[-1])), ends[:-1]), 0
            while done < end - first:
                part: list[Any] = [s[done : done + look] if s.size else None for s in signals]
                said = guard._observe_block(*part)
                done += len(said[0])
                yield said
