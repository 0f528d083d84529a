"""Plays a record in time order, with missing samples wherever its stamps show a break."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import Array
from physmark._audit.logs.record import STAMP_WIDTH, Record
from physmark._audit.logs.spacing import Spacing, Steps, measure_spacing
from physmark._text import counted

# A gap that is this many periods from a whole number of them has an uncertain length.
_OFF_GRID_PERIODS = 0.35
# Gaps beyond this many are counted but not listed, which keeps memory flat.
_MAX_GAPS_LISTED = 1000
# Cells played at once, or a whole break if that has more.
_PLAY_CELLS = 1 << 16
# What stamps can show, and what is made of it.
_FAULTS = (
    "time gap: about {} missing",
    "repeated stamp: each is a duplicate row, and was skipped",
    "repeated stamp: the values differ, so each was taken as a break",
    "backward time step: each was taken as a break",
    "unreadable stamp: each was taken as on time",
)

_Position = TypeVar("_Position", int, NDArray[np.int64])


class Timeline:
    """The order and spacing of a record's rows.

    A *position* counts rows from the oldest; a *row* counts them from the top of the file.
    """

    def __init__(self, record: Record) -> None:
        self.newest_first = False
        # None if the log has no clock that can be used.
        self.spacing: Spacing | None = None
        self.notes: list[str] = []
        # (position after the gap, samples missing), and the samples missing in all gaps.
        self.gaps: list[tuple[int, int]] = []
        self.missing_samples = self.longest_gap = 0
        self._record = record
        if record.stamps is not None:
            self._survey(record.stamps.name)

    def row(self, position: _Position) -> _Position:
        """Return the file's data row for a position in time."""
        return self._record.rows - 1 - position if self.newest_first else position

    def _steps(self) -> Iterator[tuple[Array, Steps]]:
        """Yield blocks of rows, each with the steps of its clock.

        The interval is NaN where a stamp is unreadable. The next readable one is measured from
        the last, less one period for each row between.
        """
        stamps, period = self._record.stamps, self.spacing.period if self.spacing else np.nan
        assert stamps is not None
        last_row, last_time, last_index = None, np.nan, -1
        for block in self._record.blocks(self.newest_first):
            times = stamps.seconds(block)
            known = np.flatnonzero(np.isfinite(times))
            between, intervals = np.diff(known, prepend=last_index) - 1, np.full(len(block), np.nan)
            with np.errstate(over="ignore"):
                intervals[known] = np.diff(times[known], prepend=last_time)
            after = np.flatnonzero(between)
            rest = intervals[known[after]] - between[after] * period
            # Rounding may leave less than nothing, which is no step back.
            intervals[known[after]] = np.maximum(rest, 0) if self.rows_per_tick else rest
            copies = intervals == 0
            if copies.any():
                before = np.vstack([block[0] if last_row is None else last_row, block[:-1]])
                copies &= ((block == before) | (np.isnan(block) & np.isnan(before))).all(axis=1)
            yield block, (times, intervals, copies)
            if len(known):
                last_time, last_index = times[known[-1]], known[-1]
            last_row, last_index = block[-1], last_index - len(block)

    def _survey(self, name: str) -> None:
        """Find the direction of time and the sampling period."""
        spacing = measure_spacing(steps for _, steps in self._steps())
        steps = spacing.forward + spacing.backward + spacing.repeats if spacing else 0
        if spacing is None or steps < (self._record.rows - 1) / 4:
            self.notes.append(
                f"Column {name!r} has too few readable and distinct stamps to check the rows' "
                "order and spacing; they were taken as evenly spaced, oldest first. "
                "--time-format can say how the stamps are written."
            )
            return
        if not spacing.in_order:
            raise ValueError(
                f"The stamps in column {name!r} rise {spacing.forward:,} times and fall "
                f"{spacing.backward:,} times, but must be in order; sort the log, or choose with "
                "--time or --no-time (time= in Python)."
            )
        self.spacing, self.newest_first = spacing, spacing.backward > spacing.forward
        if self.newest_first:
            self.notes.append(
                "The log is newest first. It was audited in time order; rows are numbered as in "
                "the file."
            )
        if spacing.tick:
            self.notes.append(
                "The stamps are rounded more coarsely than the sampling, whose period is about "
                f"{spacing.period / spacing.tick:.3g} of their coarsest ticks; rows were taken as "
                "evenly spaced, and a gap within one tick cannot be seen."
            )
        self._describe_faults(spacing)

    @property
    def rows_per_tick(self) -> float:
        """The rows that share a stamp, or 0 if the stamps are fine enough for the period."""
        return self.spacing.tick / self.spacing.period if self.spacing else 0.0

    def _describe_faults(self, spacing: Spacing) -> None:
        counts, first_rows, start = Counter[str](), dict[str, int](), 0
        for _, (times, intervals, copies) in self._steps():
            lost, repeats = spacing.lost(times, intervals), spacing.repeated(times, intervals)
            unreadable = np.isnan(times)
            faults = (lost > 0, repeats & copies, repeats & ~copies, intervals < 0, unreadable)
            for fault, found in zip(_FAULTS, faults, strict=True):
                if found.any():
                    counts[fault] += int(found.sum())
                    first_rows.setdefault(fault, self.row(start + int(found.argmax())))
            listed = np.flatnonzero(lost)[: _MAX_GAPS_LISTED - len(self.gaps)]
            self.gaps += [(start + int(index), int(lost[index])) for index in listed]
            self.missing_samples += int(lost.sum())
            self.longest_gap = max(self.longest_gap, int(lost.max()))
            start += len(intervals)
        for fault in filter(counts.get, _FAULTS):
            noun, treatment = fault.format(counted(self.missing_samples, "sample")).split(": ")
            number = counted(counts[fault], noun)
            self.notes.append(f"Found {number}, first at row {first_rows[fault]}: {treatment}.")

    @staticmethod
    def _break_lengths(spacing: Spacing, steps: Steps, reach: int, hold: int) -> NDArray[np.int64]:
        """Return the missing samples to play before each row, and -1 for a row to skip."""
        times, intervals, copies = steps
        lost, repeats = spacing.lost(times, intervals), spacing.repeated(times, intervals)
        # A long gap is cut by whole holds, so that frames begin where they did.
        lengths = np.where(lost > reach, reach + (lost - reach) % hold, lost)
        # Where the number of lost samples is unknown, only a full break is safe.
        gaps = np.flatnonzero((lost > 0) & (lost < reach))
        off_grid = np.abs(intervals[gaps] / spacing.period - 1 - lost[gaps])
        uncertain = (off_grid > _OFF_GRID_PERIODS) & (lost[gaps] > 1)
        lengths[gaps[uncertain | (spacing.ticks(times[gaps]) > 0)]] = reach
        lengths[(repeats & ~copies) | (intervals < 0)] = reach
        lengths[repeats & copies] = -1
        return lengths

    def play(self, reach: int, hold: int = 1) -> Iterator[tuple[Array, NDArray[np.int64]]]:
        """Yield the signals' samples, and the position of each.

        A sample that stands for a break is all NaN, and has the position of the row after it. A
        break need be no longer than `reach`: the most samples across which any two are compared.
        """
        start = 0
        if self.spacing is None:
            for block in self._record.blocks():
                yield block[:, STAMP_WIDTH:], np.arange(start, start + len(block))
                start += len(block)
            return
        for block, steps in self._steps():
            counts = self._break_lengths(self.spacing, steps, reach, hold) + 1
            parts = np.cumsum(counts) * len(self._record.signals) // _PLAY_CELLS
            for rows in np.split(np.arange(len(block)), np.flatnonzero(np.diff(parts)) + 1):
                source = np.repeat(rows, counts[rows])
                samples = block[source, STAMP_WIDTH:]
                samples[:-1][source[:-1] == source[1:]] = np.nan
                if len(source):
                    yield samples, start + source
            start += len(block)
