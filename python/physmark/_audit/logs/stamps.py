"""Reads a log's stamps as seconds, and writes them back as text."""

from __future__ import annotations

import datetime as dt
import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physmark._audit.logs.cells import NumberColumn, convert_columns, is_no_value, read_numbers
from physmark._audit.logs.clock_digits import split_at_hours
from physmark._audit.logs.columns import fold, label
from physmark._audit.logs.stamp_text import (
    DAY,
    EPOCH,
    column_shape,
    find_time_of_day,
    lacks_hours,
    read_clock,
    read_date,
    split_stamp,
    stamp_shape,
)
from physmark._audit.logs.table import HEAD_ROWS, ArrowText, Cells, Format, Table, ZonedTimes
from physmark._extras import require

_HOUR = 3600.0
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Distinct dates kept: 270 years of them. A column with more holds something else.
_MAX_DATES = 100_000
_SERIAL = re.compile(r"[0-9]{5}[.,][0-9]{4,}")
# A spreadsheet counts days from 30 December 1899. These are 1970, and roughly 1980 and 2090.
_SERIAL_EPOCH = 25_569
_SERIAL_RANGE = (29_000, 70_000)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(?P<zone>Z|[+-]\d\d:?\d\d)?")
# A clock without a date is taken to step back by at most this share of its dial: two hours of 24.
_MAX_STEP_BACK = 1 / 12


def _holds_serial_dates(name: str, head: Cells) -> bool:
    """Tell whether a column of numbers counts a spreadsheet's days, rather than seconds."""
    days = np.array([float(str(c).replace(",", ".")) for c in head if _SERIAL.fullmatch(str(c))])
    named = re.search("date|stamp", fold(name))
    return bool(named and len(days) > len(head) / 2 and np.ptp(days) < 0.05 * len(days))


def _clock_text(seconds: float) -> str:
    return (EPOCH + dt.timedelta(seconds=seconds % DAY)).time().isoformat()


def _typed_seconds(cells: NDArray[Any]) -> NDArray[np.float64]:
    elapsed = cells - np.datetime64(0, "s") if cells.dtype.kind == "M" else cells
    return np.asarray(elapsed / np.timedelta64(1, "s"))


def _is_time_typed(cells: Cells) -> bool:
    return isinstance(cells, np.ndarray) and cells.dtype.kind in "mM"


def _head_numbers(head: Cells) -> NDArray[np.float64]:
    values = _typed_seconds(np.asarray(head)) if _is_time_typed(head) else read_numbers(head)
    return values[np.isfinite(values)]


def _clock_notation(head: Cells) -> str:
    """Tell how the numbers beside a date give the time of day: as "days", "hhmmss" or "seconds"."""
    if _is_time_typed(head):
        return "seconds"
    values = _head_numbers(head)
    if np.all(values < 1):
        return "days"
    sexagesimal = np.all((values % 100 < 60) & (values % 10_000 < 6000))
    carries = np.ptp(values // 100) > 0 or values.max() >= DAY
    return "hhmmss" if sexagesimal and carries else "seconds"


def _join_fields(columns: Sequence[Cells]) -> list[str]:
    """Write columns of the year, month, day, hour and so on as stamps."""
    fields = np.zeros((len(columns[0]), 6))
    fields[:, : len(columns)] = np.column_stack([read_numbers(cells) for cells in columns])
    layout = "{:.0f}-{:02.0f}-{:02.0f} {:02.0f}:{:02.0f}:{:09.6f}"
    return [layout.format(*row) for row in fields.tolist()]


def _distinct(cells: Cells) -> tuple[list[str], NDArray[np.intp]]:
    """Return the different texts in the order they first appear, and which of them each cell is."""
    if isinstance(cells, ArrowText):
        encoded = cells.array.dictionary_encode()
        return encoded.dictionary.to_pylist(), np.asarray(encoded.indices, np.intp)
    numbers: dict[str, int] = {}
    rows = [numbers.setdefault(str(cell), len(numbers)) for cell in cells]
    return list(numbers), np.array(rows, np.intp)


class Stamps:
    """The clock of one log: a column, a date and a time of day, or the fields from the year down.

    Whether 01/02/2024 is in January may only show at the end of the file. So `convert` gives each
    stamp as a pair, the index of its date's text and the seconds after that date began, and
    `settle` works out the dates once all are known.
    """

    def __init__(self, name: str, head: Sequence[Cells], form: Format) -> None:
        self.name = name
        self._clock_first = len(head) == 2 and column_shape(head[0]) == "clock"
        clock = head[0] if self._clock_first else head[-1]
        self._clock_shape = column_shape(clock)
        self._shape = self._clock_shape if len(head) == 1 else "date clock"
        self._dial = DAY
        matches = list(map(find_time_of_day, clock)) if self._clock_shape == "clock" else []
        if any(match and lacks_hours(match) for match in matches):
            self._shape, self._dial = "clock", _HOUR  # without the hours, a date is of no use
        steps = np.diff([read_clock(match)[0] for match in matches if match])
        beside_date = len(head) == 2 and self._clock_shape == "number"
        if beside_date:
            steps = np.diff(_head_numbers(clock))
        self._direction = -1 if np.sum(steps < 0) > np.sum(steps > 0) else 1
        self._notation = _clock_notation(clock) if beside_date else "seconds"
        self._numbers = NumberColumn(name, form.decimal)
        self._serial = self._shape == "number" and _holds_serial_dates(name, head[0])
        self._order = form.date_order
        self._dates = {"": 0}  # index 0 is the epoch, for stamps that need no date text
        self._midnights = np.zeros(1)
        self._dates_known = True
        self._zone: dt.timezone | None = None
        self._last_clock = math.nan
        self._last_pair = np.array([0.0, math.nan])
        self._turns = 0.0

    @classmethod
    def of(cls, table: Table, columns: Sequence[int], form: Format) -> Stamps:
        """Return the clock that these columns of a table make."""
        name = " ".join(label(index, table.names) for index in columns)
        return cls(name, [table.head[index] for index in columns], form)

    def convert(self, columns: Sequence[Cells], first_row: int) -> NDArray[np.float64]:
        """Return a (date index, seconds) pair for each row; the seconds are NaN if unreadable."""
        if len(columns) > 2:
            return self._read_text(_join_fields(columns), dated=True)
        dates, cells = (columns[-1], columns[0]) if self._clock_first else (columns[0], columns[-1])
        if not self._shape:  # the first rows had no stamps
            filled = itertools.islice((cell for cell in cells if not is_no_value(cell)), HEAD_ROWS)
            self._shape = self._clock_shape = column_shape(list(filled))
        pairs = self._read_column(cells, first_row)
        if self._shape == "clock":
            self._unwrap(pairs[:, 1])
        elif len(columns) == 2:
            if self._clock_shape == "date clock":  # a spreadsheet's time of day has a dummy date
                pairs[:, 1] %= DAY
            elif self._notation == "days":
                pairs[:, 1] = np.round(pairs[:, 1] * DAY, 3)
            elif self._notation == "hhmmss":
                pairs[:, 1] -= 40 * (pairs[:, 1] // 100) + 2400 * (pairs[:, 1] // 10_000)
            texts, rows = _distinct(dates)
            pairs[:, 0] = np.take([self._date_index(split_stamp(text)[0]) for text in texts], rows)
            pairs[pairs[:, 0] == 0, 1] = np.nan
            if self._clock_shape == "number" and self._notation == "seconds":
                self._keep_date_until_restart(pairs)
        return pairs

    def _keep_date_until_restart(self, pairs: NDArray[np.float64]) -> None:
        """Ignore a new date beside seconds that run on: they are an elapsed time."""
        known = np.flatnonzero(np.isfinite(pairs[:, 1]))
        if len(known):
            rows = np.vstack([self._last_pair, pairs[known]])
            restarts = np.flatnonzero(~(np.diff(rows[:, 1]) * self._direction >= 0)) + 1
            latest = np.zeros(len(rows), np.intp)
            latest[restarts] = restarts
            pairs[known, 0] = rows[np.maximum.accumulate(latest)[1:], 0]
            self._last_pair = pairs[known[-1]].copy()

    def _read_column(self, cells: Cells, first_row: int) -> NDArray[np.float64]:
        if isinstance(cells, ZonedTimes):
            cells = self._at_one_offset(cells)
        pairs = np.zeros((len(cells), 2))
        if _is_time_typed(cells):
            pairs[:, 1] = _typed_seconds(np.asarray(cells))
        elif self._clock_shape == "number":
            (pairs[:, 1],) = convert_columns([self._numbers], [cells], first_row, True)
        elif (seconds := self._read_iso(cells)) is not None:
            pairs[:, 1] = seconds
        else:
            return self._read_text(cells, dated=self._clock_shape != "clock")
        return pairs

    def _at_one_offset(self, zoned: ZonedTimes) -> Cells:
        """Return zoned stamps as plain ones, all at the offset of the log's first."""
        if self._zone is None and zoned.offset is not None:
            self._zone = dt.timezone(zoned.offset)
        return zoned.utc + np.timedelta64(self._zone.utcoffset(None) if self._zone else 0, "us")

    def _read_iso(self, cells: Cells) -> NDArray[np.float64] | None:
        """Read a chunk of ISO 8601 stamps at once, or return None."""
        first = _ISO.fullmatch(str(cells[0]))
        if first is None:
            return None
        pyarrow = require("pyarrow")
        try:
            texts = cells.array if isinstance(cells, ArrowText) else pyarrow.array(cells, "string")
            stamps = texts.cast(pyarrow.timestamp("ns", "UTC" if first["zone"] else None))
        except (ValueError, TypeError):
            return None
        self._read_stamp(first[0], dated=False)  # the log's first offset is the one to report in
        offset = self._zone.utcoffset(None) if first["zone"] and self._zone else dt.timedelta()
        moments = stamps.to_numpy(zero_copy_only=False).astype("datetime64[us]")
        return _typed_seconds(moments + np.timedelta64(offset))

    def _read_text(self, cells: Cells, dated: bool) -> NDArray[np.float64]:
        if isinstance(cells, ArrowText):
            hours, seconds = split_at_hours(cells.array)
            cells = ArrowText(hours)
        else:
            seconds = np.zeros(len(cells))
        texts, rows = _distinct(cells)
        pairs = np.array([self._read_stamp(text, dated) for text in texts], np.float64)
        pairs = pairs.reshape(-1, 2).take(rows, axis=0)
        pairs[:, 1] += seconds
        return pairs

    def _date_index(self, date: str) -> int:
        """Return the index of a date's text, or 0 if it is none."""
        if date not in self._dates and len(self._dates) <= _MAX_DATES and stamp_shape(date):
            self._dates[date] = len(self._dates)
        return self._dates.get(date, 0)

    def _read_stamp(self, text: str, dated: bool) -> tuple[int, float]:
        date, clock = split_stamp(text) if dated else ("", find_time_of_day(text))
        seconds, offset = read_clock(clock) if clock else (0.0, None)
        if offset is not None:
            self._zone = self._zone or dt.timezone(dt.timedelta(seconds=offset))
            seconds -= offset - self._zone.utcoffset(None).total_seconds()
        index = self._date_index(date) if dated else 0
        return index, seconds if index or (clock and not dated) else math.nan

    def _unwrap(self, seconds: NDArray[np.float64]) -> None:
        """Add the turns of the dial to a clock that has no date."""
        known = np.flatnonzero(np.isfinite(seconds))
        if len(known) == 0:
            return
        readings = np.append(self._last_clock, seconds[known])
        steps = np.nan_to_num(np.diff(readings)) * self._direction
        # 59:59 before 00:00 is minutes and seconds, which were read as hours and minutes.
        past_midnight = np.fmax(readings[:-1], readings[1:]) > DAY + _HOUR
        dial = np.where(past_midnight & (steps < 0), 60 * _HOUR, self._dial)
        turns = np.where(np.abs(steps) < dial, -np.floor(steps / dial + _MAX_STEP_BACK), 0)
        # 12:59 before 01:00 is a clock of twelve hours.
        turns[(steps > -DAY / 2) & (steps <= 60 - DAY / 2) & (turns > 0)] = 0.5
        added = self._turns + np.cumsum(turns * dial) * self._direction
        seconds[known] += added
        self._last_clock, self._turns = readings[-1], added[-1]

    def settle(self) -> list[str]:
        """Decide how the dates are ordered, and return what the user should know about it."""
        texts = list(self._dates)[1:]
        readings = {
            order: np.array([read_date(text, order) for text in texts])
            for order in ([self._order] if self._order else _ORDER_WORDS)
        }
        unread = {order: int(np.isnan(days).sum()) for order, days in readings.items()}
        if self._order and unread[self._order] > 0:
            text = texts[int(np.argmax(np.isnan(readings[self._order])))]
            raise ValueError(
                f"{text!r} in column {self.name!r} is not a date with the "
                f"{_ORDER_WORDS[self._order]}; check --date-order (date_order= in Python)."
            )
        # A log is continuous, so the right order is the one in which its days lie closest.
        misfit = {o: (unread[o], np.nansum(np.abs(np.diff(d)))) for o, d in readings.items()}
        best = min(misfit, key=misfit.__getitem__)
        self._midnights = np.concatenate([[0.0], readings[best]])
        rivals = [
            order
            for order, days in readings.items()
            if unread[order] == unread[best]
            and not np.array_equal(days, readings[best], equal_nan=True)
        ]
        if any(misfit[order] == misfit[best] for order in rivals):
            self._dates_known = False  # all readings space the rows alike: quote the file's text
        elif rivals:
            return [
                f"Dates such as {texts[0]!r} were read {_ORDER_WORDS[best]}, which puts the days "
                "closest together; --date-order overrides this."
            ]
        return []

    def seconds(self, pairs: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the time of each pair from `convert`; a column of numbers keeps its unit."""
        return np.asarray(self._midnights[pairs[:, 0].astype(np.intp)] + pairs[:, 1])

    def seconds_ahead_of(self, other: Stamps) -> float:
        """Return how far this clock's time zone is ahead of another's; 0 if either has none."""
        if self._zone is None or other._zone is None:
            return 0.0
        return (self._zone.utcoffset(None) - other._zone.utcoffset(None)).total_seconds()

    def pairs(self, seconds: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the pairs for these times: the inverse of `seconds`."""
        order = np.argsort(self._midnights)
        dates = order[np.maximum(np.searchsorted(self._midnights[order], seconds, "right") - 1, 0)]
        return np.column_stack([dates, seconds - self._midnights[dates]])

    def describe(self, pair: NDArray[np.float64]) -> str | float | None:
        """Return one stamp as a number or as text: ISO 8601 wherever the date is certain."""
        seconds = float(self.seconds(pair[np.newaxis])[0])
        if math.isnan(seconds):
            return None
        if self._shape == "number":
            if self._serial and _SERIAL_RANGE[0] < seconds < _SERIAL_RANGE[1]:
                since_epoch = round((seconds - _SERIAL_EPOCH) * DAY, 3)
                return (EPOCH + dt.timedelta(seconds=since_epoch)).isoformat()
            return int(seconds) if seconds.is_integer() else seconds
        if self._shape == "clock":
            return _clock_text(seconds)
        if not self._dates_known and pair[0] > 0:
            return f"{list(self._dates)[int(pair[0])]} {_clock_text(pair[1])}"
        try:
            moment = EPOCH + dt.timedelta(seconds=seconds)
        except OverflowError:
            return None
        return moment.replace(tzinfo=self._zone).isoformat()
