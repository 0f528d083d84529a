"""Reads a LabVIEW measurement file as one table.

The file is a run of segments. Each may have a header of its own, other channels than the last, and
an X column for all its channels, for each, or none. The table has the first segment's columns in
their places, and then the channels that come later.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from physmark._audit.logs.columns import Selector, share_matched
from physmark._audit.logs.header import Header, texts
from physmark._audit.logs.stamp_text import read_clock, read_date, split_stamp
from physmark._audit.logs.table import Row

END_OF_HEADER = "***End_of_Header***"
_X = "X_Value"
_COMMENT = "Comment"
# The lines of a segment's header that time its channels, and the line of the names.
TIMING_LINES = ("Samples", "Date", "Time", "Delta_X", _X)
# LabVIEW rounds Delta_X to this many decimals. One that has fewer is taken as exact.
_ROUNDED_DECIMALS = 6
# The rates, in hertz, that converters are usually set to.
_USUAL_RATES = [m * 2**a * 5**b for m in (1, 3, 441) for a in range(21) for b in range(8)]
# A measured rate within this share of a usual one is that one, with some samples lost.
_SAME_RATE = 1e-3
# Pairs of segments from which a rate is measured.
_MAX_RATE_PAIRS = 100
# More kinds of segment than this are no layout, but a damaged file.
_MAX_LAYOUTS = 1000

# A channel's name, and how many of that name stand before it in its segment.
_Channel: TypeAlias = tuple[str, int]


def find_labview_header(head: Sequence[Row], selectors: Sequence[Selector]) -> Header | None:
    """Return the first segment's names, if these are the first rows of a LabVIEW file."""
    ended = False
    for index, row in enumerate(head):
        ended |= row[:1] == [END_OF_HEADER]
        if ended and row[:1] == [_X] and len(row) > 1:
            return Header(texts(row), index + 1, share_matched(selectors, texts(row)))
    return None


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _rounding(delta: str) -> float:
    """Return the most by which Delta_X, as it is written, may be off."""
    digits, _, exponent = delta.upper().replace(",", ".").partition("E")
    decimals = len(digits.partition(".")[2])
    if decimals < _ROUNDED_DECIMALS or not math.isfinite(_number(delta)):
        return 0.0
    return float(f"0.5E{int(exponent or 0) - decimals}")


def _true_step(delta: str, measured: Sequence[float]) -> float:
    """Undo the rounding of Delta_X, by the steps that the segments' start times give."""
    written, error = _number(delta), _rounding(delta)
    measured = [step for step in measured if abs(step - written) <= error]
    likely = statistics.median(measured) if measured else written
    usual = min((1 / rate for rate in _USUAL_RATES), key=lambda step: abs(step - likely))
    fits = abs(usual - written) <= error and (not measured or abs(usual / likely - 1) < _SAME_RATE)
    return usual if fits else likely


class _Segment:
    """The header of the segment in hand. A line that a segment leaves out keeps its last values."""

    def __init__(self) -> None:
        self._lines: dict[str, list[str]] = {}
        self.names: tuple[str, ...] = ()
        # For each channel: its column, and that of its X.
        self.columns: dict[_Channel, tuple[int, int]] = {}

    def take(self, row: Row) -> None:
        """Take in a line of the header."""
        if row[0] != _X:
            self._lines[row[0]] = row
        elif (names := tuple(texts(row))) != self.names:
            self.names, self.columns, x_column = names, {}, 0
            for column, name in enumerate(names):
                if name == _X:
                    x_column = column
                elif name and (name != _COMMENT or any(names[column + 1 :])):
                    self.columns[name, names[:column].count(name)] = column, x_column

    def detail(self, key: str, channel: _Channel) -> str:
        """Return a channel's entry in a line, or else the line's first."""
        line, column = self._lines.get(key, []), self.columns[channel][0]
        return "".join(line[column : column + 1]).strip() or "".join(line[1:2]).strip()

    def start(self, channel: _Channel) -> float:
        """Return the seconds from the epoch to a channel's first sample, or NaN."""
        clock = split_stamp(self.detail("Time", channel))[1]
        date = read_date(self.detail("Date", channel), "ymd") if clock else math.nan
        return date + read_clock(clock)[0] if clock else math.nan

    def keeps_pace(self, channel: _Channel) -> bool:
        """Tell whether a channel's X column is valid for it, or only for its first channel."""
        x_column = self.columns[channel][1]
        first = next(other for other, (_, x) in self.columns.items() if x == x_column)
        return any(
            self.detail(key, channel) == self.detail(key, first) for key in ("Samples", "Delta_X")
        )


@dataclass
class _Clock:
    """The X of channels that always come together, made to run on from segment to segment.

    Where the X column is empty, or starts again in each segment, it is worked out from the
    segments' dates and times, so that a pause between two of them shows as a gap.
    """

    column: int
    channels: list[_Channel]
    # Whether the file's X column may be used.
    follows_x: bool
    # Delta_X as written -> the steps that the start times of successive segments give.
    measured: dict[str, list[float]]
    _steps: dict[str, float] = field(default_factory=dict)
    _start: float = -math.inf
    _step: float = math.nan
    _shift: float = 0.0
    _last: float = -math.inf
    _count: int = 0

    def begin(self, segment: _Segment, x: float, origin: float) -> None:
        """Start a segment whose first X is `x`. `origin` is the time at which X is 0."""
        channel = self.channels[0]
        delta, first = segment.detail("Delta_X", channel), self._start == -math.inf
        if delta not in self._steps:
            self._steps[delta] = _true_step(delta, self.measured.get(delta, []))
        # Written X columns have one zero, whatever times their channels were given.
        start = segment.start(channel if math.isnan(x) else next(iter(segment.columns)))
        timed, self._start, self._count = start > self._start, start, 0
        self._step = self._steps[delta] if timed else math.nan
        if timed and not (x > 0 if first else x + self._shift > self._last):
            self._shift = start - origin - (0.0 if first or math.isnan(x) else x)

    def time(self, x: float) -> float | str:
        """Return the time of the next row, whose X is `x`; an empty cell if it is unknown."""
        time = self._shift + (self._count * self._step if math.isnan(x) else x)
        self._last, self._count = max(self._last, time), self._count + 1
        return "" if math.isnan(time) else round(time, 9)


class LabviewFile:
    """The columns of a whole file, from a first pass over its `TIMING_LINES`."""

    def __init__(self, timing_lines: Iterable[Row]) -> None:
        self.names: list[str] = []
        self._column_of: dict[_Channel, int] = {}
        self._clocks: list[_Clock] = []
        # For each channel: its place in each kind of segment, and the steps that were measured.
        places: dict[_Channel, dict[tuple[str, ...], tuple[int, str]]] = {}
        measured: dict[_Channel, dict[str, list[float]]] = {}
        last: dict[_Channel, tuple[float, float, str]] = {}
        segment, layouts = _Segment(), set()
        for row in timing_lines:
            segment.take(row)
            if row[0] != _X:
                continue
            if segment.names not in layouts:
                layouts.add(segment.names)
                self._add_layout(segment, places)
            if len(layouts) > _MAX_LAYOUTS:
                raise ValueError(
                    f"The LabVIEW file has over {_MAX_LAYOUTS:,} different rows of channel names, "
                    "which is the limit."
                )
            for channel in segment.columns:
                delta = segment.detail("Delta_X", channel)
                steps = measured.setdefault(channel, {}).setdefault(delta, [])
                if len(steps) < _MAX_RATE_PAIRS:
                    start = segment.start(channel)
                    before, count, same = last.get(channel, (math.nan, 0.0, ""))
                    steps.append((start - before) / count if count and same == delta else math.nan)
                    last[channel] = start, _number(segment.detail("Samples", channel)), delta
        self._add_clocks(places, measured)

    def _add_layout(
        self, segment: _Segment, places: dict[_Channel, dict[tuple[str, ...], tuple[int, str]]]
    ) -> None:
        if not self.names:
            self.names = list(segment.names)
            self._column_of = {channel: at for channel, (at, _) in segment.columns.items()}
        for channel, (_, x_column) in segment.columns.items():
            if channel not in self._column_of:
                self._column_of[channel] = len(self.names)
                self.names.append(channel[0])
            own_pace = "" if segment.keeps_pace(channel) else segment.detail("Delta_X", channel)
            places.setdefault(channel, {})[segment.names] = x_column, own_pace

    def _add_clocks(
        self,
        places: dict[_Channel, dict[tuple[str, ...], tuple[int, str]]],
        measured: dict[_Channel, dict[str, list[float]]],
    ) -> None:
        """Give one clock to the channels that have the same X column in the same segments."""
        groups: dict[object, list[_Channel]] = {}
        for channel, place in places.items():
            groups.setdefault(tuple(place.items()), []).append(channel)
        first_width = len(self.names)
        for channels in groups.values():
            place = places[channels[0]]
            follows_x = not any(own_pace for _, own_pace in place.values())
            column = next(iter(place.values()))[0]
            free = column < first_width and all(column != clock.column for clock in self._clocks)
            if not (free and self.names[column] == _X):
                column = len(self.names)
                self.names.append(f"{_X} of {channels[0][0]}")
            self._clocks.append(_Clock(column, channels, follows_x, measured[channels[0]]))

    @property
    def clock_of(self) -> dict[int, int]:
        """The X column of each channel's column, unless there is only one."""
        clocks = self._clocks if len(self._clocks) > 1 else []
        return {self._column_of[name]: clock.column for clock in clocks for name in clock.channels}

    @property
    def labels(self) -> frozenset[int]:
        """The columns that are no channels."""
        return frozenset(range(len(self.names))) - set(self._column_of.values())

    def join(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Yield the data rows of the whole file, in the columns of `names`."""
        segment, origin = _Segment(), math.nan
        clocks: list[_Clock] | None = None
        special = False
        for row in rows:
            if special or row[:1] == ["***Start_Special***"]:
                special = row[:1] != ["***End_Special***"]
            elif not any(row):
                continue
            elif row[0] and math.isnan(_number(row[0])):
                segment.take(row)
                clocks = None if row[0] in (_X, END_OF_HEADER) else clocks
            elif segment.columns:
                row += [""] * (len(segment.names) - len(row))
                if clocks is None:
                    clocks = [
                        clock for clock in self._clocks if clock.channels[0] in segment.columns
                    ]
                    if math.isnan(origin):
                        x = _number(row[0])
                        origin = segment.start(clocks[0].channels[0]) - (x if x > 0 else 0.0)
                    for clock in clocks:
                        clock.begin(segment, self._x(clock, segment, row), origin)
                yield self._place(clocks, segment, row)

    @staticmethod
    def _x(clock: _Clock, segment: _Segment, row: Row) -> float:
        cell = row[segment.columns[clock.channels[0]][1]]
        return _number(cell) if cell and clock.follows_x else math.nan

    def _place(self, clocks: Sequence[_Clock], segment: _Segment, row: Row) -> Row:
        placed: Row = [""] * len(self.names)
        for clock in clocks:
            x = self._x(clock, segment, row)
            filled = not math.isnan(x)
            for channel in clock.channels:
                placed[self._column_of[channel]] = cell = row[segment.columns[channel][0]]
                filled |= bool(cell)
            # A channel with fewer samples than the others ends in empty cells.
            if filled or len(clocks) == 1:
                placed[clock.column] = clock.time(x)
        return placed
