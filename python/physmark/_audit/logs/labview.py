"""Reads a LabVIEW measurement file as one table.

The file is a run of segments. Each may have a header of its own, other channels than the last, and
an X column for all its channels, for each, or none. The table has the first segment's columns in
their places, and then the channels that come later.
"""

from __future__ import annotations

import csv
import functools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from physmark._audit.logs.layout import Header, table_from_rows, texts
from physmark._audit.logs.stamp_text import read_clock, read_dates, split_stamp
from physmark._audit.logs.table import Row, Table

_END_OF_HEADER, _X = "***End_of_Header***", "X_Value"
# The lines of a segment's header that time its channels, and the line of the names.
_TIMING_LINES = ("Samples", "Date", "Time", "Delta_X", _X)
# LabVIEW rounds Delta_X to this many decimals. One that has fewer is taken as exact.
_ROUNDED_DECIMALS = 6
# The steps, in seconds, of the rates that converters are usually set to.
_USUAL_STEPS = 1 / np.outer([1, 3, 441], np.outer(2 ** np.arange(21), 5.0 ** np.arange(8))).ravel()
# A measured rate within this share of a usual one is that one, with some samples lost.
_SAME_RATE = 1e-3
# Pairs of segments from which a rate is measured.
_MAX_RATE_PAIRS = 100
# More names than this are no rig's channels, but a damaged file.
_MAX_COLUMNS = 5000

# A channel's name, and how many of that name stand before it in its segment.
_Key: TypeAlias = tuple[str, int]


def labview_separator(text: str) -> str | None:
    """Return the separator if the text begins a LabVIEW file."""
    names = re.search(rf'[\r\n]"?{_X}"?([\t;,|])', text.partition(_END_OF_HEADER)[2])
    return names[1] if names else None


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


@functools.lru_cache(maxsize=8)
def _midnight(date: str) -> float:
    return float(read_dates([date], "ymd")[0])


@functools.lru_cache(maxsize=64)
def _true_step(delta: str, segments: tuple[tuple[float, float], ...]) -> float:
    """Undo the rounding of Delta_X, by the segments' start times and numbers of samples."""
    written = _number(delta)
    digits, _, exponent = delta.upper().replace(",", ".").partition("E")
    decimals = len(digits.partition(".")[2])
    if decimals < _ROUNDED_DECIMALS or not math.isfinite(written):
        return written
    error = float(f"0.5E{int(exponent or 0) - decimals}")
    steps = ((end - start) / count for (start, count), (end, _) in pairwise(segments) if count)
    measured = [step for step in steps if abs(step - written) <= error]
    likely = np.median(measured or written)
    usual = _USUAL_STEPS[np.abs(_USUAL_STEPS - likely).argmin()]
    fits = abs(usual - written) <= error and (not measured or abs(usual / likely - 1) < _SAME_RATE)
    return float(usual if fits else likely)


class _Segment:
    """The header of the segment in hand. A line that a segment leaves out keeps its last values."""

    def __init__(self) -> None:
        self._lines: dict[str, list[str]] = {}
        self.names: tuple[str, ...] = ()
        # For each channel: its column, and that of its X.
        self.columns: dict[_Key, tuple[int, int]] = {}

    def take(self, row: Row) -> None:
        """Take in a line of the header."""
        self._lines[row[0]] = row
        if row[0] == _X and (names := tuple(texts(row))) != self.names:
            self.names, self.columns, x_column = names, {}, 0
            for column, name in enumerate(names):
                if name == _X:
                    x_column = column
                elif name and (name != "Comment" or any(names[column + 1 :])):
                    self.columns[name, names[:column].count(name)] = column, x_column

    def detail(self, line: str, key: _Key) -> str:
        """Return a channel's entry in a line, or else the line's first."""
        cells, column = self._lines.get(line, []), self.columns[key][0]
        return "".join(cells[column : column + 1]).strip() or "".join(cells[1:2]).strip()

    def start(self, key: _Key) -> float:
        """Return the seconds from the epoch to a channel's first sample, or NaN."""
        clock = split_stamp(self.detail("Time", key))[1]
        return _midnight(self.detail("Date", key)) + read_clock(clock)[0] if clock else math.nan


class _Channel:
    """A channel, and its X made to run on from segment to segment.

    Where the X column is empty, or starts again in each segment, it is worked out from the
    segments' dates and times, so that a pause between two of them shows as a gap.
    """

    def __init__(self, key: _Key, column: int) -> None:
        self.key, self.column, self.time_column = key, column, 0
        # In each kind of segment: its X column, and its Delta_X if that column has another pace.
        self.timings: dict[tuple[str, ...], tuple[int, str]] = {}
        # The first channel with these timings keeps the time for all that have them.
        self.group: list[_Channel] = []
        # Delta_X as written -> the start time and the number of samples of its first segments.
        self._segments: dict[str, tuple[tuple[float, float], ...]] = {}
        self._start = self._last = -math.inf
        self._follows_x, self._step, self._shift, self._count = True, math.nan, 0.0, 0

    def survey(self, segment: _Segment) -> None:
        """Note what a segment's header says of the channel."""
        delta, samples = (segment.detail(line, self.key) for line in ("Delta_X", "Samples"))
        if segment.names not in self.timings:
            x_column = segment.columns[self.key][1]
            first = next(other for other, (_, x) in segment.columns.items() if x == x_column)
            alike = delta == segment.detail("Delta_X", first)
            alike |= samples == segment.detail("Samples", first)
            self.timings[segment.names] = x_column, "" if alike else delta
            self._follows_x &= alike
        if len(met := self._segments.get(delta, ())) < _MAX_RATE_PAIRS:
            self._segments[delta] = (*met, (segment.start(self.key), _number(samples)))

    def _x(self, segment: _Segment, row: Row) -> float:
        cell = row[segment.columns[self.key][1]]
        return _number(cell) if cell and self._follows_x else math.nan

    def begin(self, segment: _Segment, row: Row, origin: float) -> None:
        """Start a segment at its first row. `origin` is the time at which X is 0."""
        x, first = self._x(segment, row), self._start == -math.inf
        # Written X columns have one zero, whatever times their channels were given.
        start = segment.start(self.key if math.isnan(x) else next(iter(segment.columns)))
        timed, self._start, self._count = start > self._start, start, 0
        delta = segment.detail("Delta_X", self.key)
        self._step = _true_step(delta, self._segments.get(delta, ())) if timed else math.nan
        if timed and not (x > 0 if first else x + self._shift > self._last):
            self._shift = start - origin - (0.0 if first or math.isnan(x) else x)

    def place(self, segment: _Segment, row: Row, placed: Row, alone: bool) -> None:
        """Put the group's cells of a row, and their time if it is known, in the table's row."""
        x = self._x(segment, row)
        filled = alone or not math.isnan(x)
        for channel in self.group:
            placed[channel.column] = cell = row[segment.columns[channel.key][0]]
            filled |= bool(cell)
        if filled:  # a channel with fewer samples than the others ends in empty cells
            time = self._shift + (self._count * self._step if math.isnan(x) else x)
            self._last, self._count = max(self._last, time), self._count + 1
            placed[self.time_column] = "" if math.isnan(time) else round(time, 9)


def _survey(timing_lines: Iterable[Row]) -> tuple[list[str], list[_Channel]]:
    """Return the names of the whole file's columns, and the channels that keep the time."""
    segment, names, channels = _Segment(), list[str](), dict[_Key, _Channel]()
    for row in timing_lines:
        segment.take(row)
        for key, (column, _) in segment.columns.items() if row[0] == _X else ():
            if key not in channels:
                channels[key] = _Channel(key, len(names) or column)
                names += [key[0]] if names else []
            channels[key].survey(segment)
        names = names or list(segment.names)
        if len(names) > _MAX_COLUMNS:
            raise ValueError(f"The LabVIEW file has more than the limit of {_MAX_COLUMNS} columns.")
    clocks: dict[object, _Channel] = {}
    for channel in channels.values():
        clocks.setdefault(tuple(channel.timings.items()), channel).group.append(channel)
    free = {column for column, name in enumerate(names) if name == _X}
    for clock in clocks.values():
        clock.time_column = next(iter(clock.timings.values()))[0]
        if clock.time_column not in free:
            clock.time_column = len(names)
            names.append(f"{_X} of {clock.key[0]}")
        free.discard(clock.time_column)
    return names, list(clocks.values())


def _join(rows: Iterable[Row], width: int, clocks: Sequence[_Channel]) -> Iterator[Row]:
    """Yield the data rows of the whole file, each with `width` cells."""
    segment, origin, special, running = _Segment(), math.nan, False, list[_Channel]()
    for row in filter(any, rows):
        if special or row[0] == "***Start_Special***":
            special = row[0] != "***End_Special***"
        elif row[0] and math.isnan(_number(row[0])):
            segment.take(row)
            running = [] if row[0] in (_X, _END_OF_HEADER) else running
        elif segment.columns:
            row += [""] * (len(segment.names) - len(row))
            if not running:
                running = [clock for clock in clocks if clock.key in segment.columns]
                if math.isnan(origin):
                    origin = segment.start(running[0].key) - max(0.0, _number(row[0]))
                for clock in running:
                    clock.begin(segment, row, origin)
            placed: Row = [""] * width
            for clock in running:
                clock.place(segment, row, placed, len(running) == 1)
            yield placed


def open_labview(
    lines: Callable[[], Iterable[str]], separator: str, progress: Callable[[], float]
) -> Table:
    """Make a table of a file whose `lines` can be read twice."""

    def rows(starts: tuple[str, ...] | str) -> Iterator[Row]:
        # A quote in an operator's comment is plain text, and LabVIEW escapes a separator.
        chosen = (line.replace('"', "") for line in lines() if line.lstrip('"').startswith(starts))
        return csv.reader(chosen, delimiter=separator)

    names, clocks = _survey(rows(_TIMING_LINES))
    table = table_from_rows(Header(names, 0, 1.0), _join(rows(""), len(names), clocks), progress)
    clock_of = {each.column: clock.time_column for clock in clocks for each in clock.group}
    table.labels = frozenset(range(len(names))).difference(clock_of)
    table.clock_of = clock_of if len(clocks) > 1 else {}
    return table
