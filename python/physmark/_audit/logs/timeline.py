"""Plays a record in time order, with missing samples wherever its stamps show a break."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from physmark._audit.logs.record import STAMP_WIDTH, Record
from physmark._audit.logs.spacing import Spacing, measure_spacing
from physmark._text import counted

# A gap that is this many periods from a whole number of them has an uncertain length.
_OFF_GRID_PERIODS = 0.35
# Gaps beyond this many are counted but not listed, which keeps memory flat.
_MAX_GAPS_LISTED = 1000
# Cells played at once, or a whole break if that has more.
_PLAY_CELLS = 1 << 16

_Position = TypeVar("_Position", int, NDArray[np.int64])


@dataclass
class _Tally:
    """How often something happened, and at which position first."""

    count: int = 0
    first: int = 0

    def add(self, positions: NDArray[np.int64]) -> None:
        if self.count == 0 and len(positions):
            self.first = int(positions[0])
        self.count += len(positions)


@dataclass
class _Faults:
    gaps: _Tally = field(default_factory=_Tally)
    copies: _Tally = field(default_factory=_Tally)
    repeats: _Tally = field(default_factory=_Tally)
    reversals: _Tally = field(default_factory=_Tally)


def _same_rows(rows: NDArray[np.float64], others: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.asarray(((rows == others) | (np.isnan(rows) & np.isnan(others))).all(axis=1))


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
        self.missing_samples = 0
        self.longest_gap = 0
        self._record = record
        if record.stamps is not None:
            self._survey(record.stamps.name)
        if self.spacing is not None:
            self._describe_faults()

    def row(self, position: _Position) -> _Position:
        """Return the file's data row for a position in time."""
        return self._record.rows - 1 - position if self.newest_first else position

    def _intervals(
        self,
    ) -> Iterator[tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.bool_]]]:
        """Yield blocks, each row's time since the one before, and whether it is a copy of that.

        The interval is NaN where a stamp is unreadable. The next readable one is measured from
        the last, less one period for each row between.
        """
        stamps = self._record.stamps
        assert stamps is not None
        last_row, last_time, last_index = None, np.nan, -1
        for block in self._record.blocks(self.newest_first):
            times = stamps.seconds(block[:, :STAMP_WIDTH])
            known = np.flatnonzero(np.isfinite(times))
            rows_between = np.diff(known, prepend=last_index) - 1
            intervals = np.full(len(block), np.nan)
            with np.errstate(over="ignore"):
                intervals[known] = np.diff(times[known], prepend=last_time)
            after = np.flatnonzero(rows_between)
            if self.spacing is None:
                intervals[known[after]] = np.nan
            elif len(after):
                rest = intervals[known[after]] - rows_between[after] * self.spacing.period
                # Rounding may leave less than nothing, which is no step back.
                intervals[known[after]] = np.maximum(rest, 0) if self.spacing.tick else rest
            copies = intervals == 0
            if copies.any():
                before = np.vstack([block[:1] if last_row is None else last_row, block[:-1]])
                copies &= _same_rows(block, before)
            yield block, intervals, copies
            if len(known):
                last_time, last_index = times[known[-1]], known[-1]
            last_row, last_index = block[-1:], last_index - len(block)

    def _survey(self, name: str) -> None:
        """Find the direction of time and the sampling period."""
        spacing = measure_spacing((intervals, copies) for _, intervals, copies in self._intervals())
        steps = spacing.forward + spacing.backward + spacing.repeats if spacing else 0
        if spacing is None or steps < (self._record.rows - 1) / 4:
            self.notes.append(
                f"Column {name!r} has too few readable and distinct stamps to check the rows' "
                "order and spacing; they were taken as evenly spaced, oldest first."
            )
            return
        forward, backward = spacing.forward, spacing.backward
        if not spacing.in_order:
            raise ValueError(
                f"The stamps in column {name!r} rise {forward:,} times and fall {backward:,} "
                "times, but must be in order; sort the log, or choose with --time or --no-time "
                "(time= in Python)."
            )
        self.newest_first = backward > forward
        self.spacing = spacing
        if self.newest_first:
            self.notes.append(
                "The log is newest first. It was audited in time order; rows are numbered as in "
                "the file."
            )
        if spacing.tick:
            self.notes.append(
                "The stamps are rounded more coarsely than the sampling, whose period is about "
                f"{spacing.period / spacing.tick:.3g} of their ticks; rows were taken as evenly "
                "spaced, and a gap within one tick cannot be seen."
            )

    def _lost(self, intervals: NDArray[np.float64]) -> NDArray[np.int64]:
        assert self.spacing is not None
        return self.spacing.lost(intervals)

    @property
    def rows_per_tick(self) -> float:
        """The rows that share a stamp, or 0 if the stamps are fine enough for the period."""
        return self.spacing.tick / self.spacing.period if self.spacing else 0.0

    def _repeats(self, intervals: NDArray[np.float64]) -> NDArray[np.bool_]:
        return np.asarray((intervals == 0) & (not self.rows_per_tick))

    def _describe_faults(self) -> None:
        faults, start, unreadable = _Faults(), 0, -1
        for _, intervals, copies in self._intervals():
            lost, repeats = self._lost(intervals), self._repeats(intervals)
            after_gap = np.flatnonzero(lost)
            faults.gaps.add(start + after_gap)
            faults.copies.add(start + np.flatnonzero(repeats & copies))
            faults.repeats.add(start + np.flatnonzero(repeats & ~copies))
            faults.reversals.add(start + np.flatnonzero(intervals < 0))
            listed = after_gap[: _MAX_GAPS_LISTED - len(self.gaps)]
            self.gaps += [(start + int(index), int(lost[index])) for index in listed]
            self.missing_samples += int(lost.sum())
            self.longest_gap = max(self.longest_gap, int(lost.max()))
            unreadable += int(np.isnan(intervals).sum())
            start += len(intervals)
        for tally, noun, treatment in (
            (faults.gaps, "time gap", f"about {counted(self.missing_samples, 'sample')} missing"),
            (faults.copies, "repeated stamp", "each is a duplicate row, and was skipped"),
            (faults.repeats, "repeated stamp", "the values differ, so each was taken as a break"),
            (faults.reversals, "backward time step", "each was taken as a break"),
        ):
            if tally.count:
                self.notes.append(
                    f"Found {counted(tally.count, noun)}, first at row {self.row(tally.first)}: "
                    f"{treatment}."
                )
        if unreadable > 0:
            self.notes.append(
                f"Found {counted(unreadable, 'unreadable stamp')}; each was taken as on time."
            )

    def _break_lengths(
        self, intervals: NDArray[np.float64], copies: NDArray[np.bool_], reach: int, hold: int
    ) -> NDArray[np.int64]:
        """Return the missing samples to play before each row, and -1 for a row to skip."""
        assert self.spacing is not None
        lost, repeats = self._lost(intervals), self._repeats(intervals)
        # A long gap is cut by whole holds, so that frames begin where they did.
        lengths = np.where(lost > reach, reach + (lost - reach) % hold, lost)
        # Where the number of lost samples is unknown, only a full break is safe.
        gaps = np.flatnonzero((lost > 0) & (lost < reach))
        off_grid = np.abs(intervals[gaps] / self.spacing.period - 1 - lost[gaps])
        uncertain = (off_grid > _OFF_GRID_PERIODS) & (lost[gaps] > 1)
        lengths[gaps[uncertain | (self.rows_per_tick > 0)]] = reach
        lengths[(repeats & ~copies) | (intervals < 0)] = reach
        lengths[repeats & copies] = -1
        return lengths

    def play(
        self, reach: int, hold: int = 1
    ) -> Iterator[tuple[NDArray[np.float64], NDArray[np.int64]]]:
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
        for block, intervals, copies in self._intervals():
            counts = self._break_lengths(intervals, copies, reach, hold) + 1
            parts = np.cumsum(counts) * len(self._record.signals) // _PLAY_CELLS
            for rows in np.split(np.arange(len(block)), np.flatnonzero(np.diff(parts)) + 1):
                source = np.repeat(rows, counts[rows])
                samples = block[source, STAMP_WIDTH:]
                samples[:-1][source[:-1] == source[1:]] = np.nan
                if len(source):
                    yield samples, start + source
            start += len(block)
