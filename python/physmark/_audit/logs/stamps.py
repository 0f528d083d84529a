"""Reads a log's stamps as seconds, and writes them back as text."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from physmark._arguments import Array
from physmark._audit.logs import stamp_text
from physmark._audit.logs.cells import NumberColumn, convert_columns
from physmark._audit.logs.columns import fold
from physmark._audit.logs.stamp_text import DAY, column_shape, split_stamp, typed_seconds
from physmark._audit.logs.table import HEAD_ROWS, ArrowText, Cells, Format, distinct, kind_of
from physmark._extras import require

_HOUR = 3600.0
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Distinct dates kept: 270 years of them. A column with more holds something else.
_MAX_DATES = 100_000
# A spreadsheet counts days from 30 December 1899. These are 1970, and roughly 1980 and 2090.
_SERIAL_EPOCH, _FIRST_SERIAL, _LAST_SERIAL = 25_569, 29_000, 70_000
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(?P<zone>Z|[+-]\d\d:?\d\d)?")
# A stamp up to its hour, its minutes, seconds and the rest: with colons, and as 20240315T103000.
_WITH_COLONS = r"^(?P<h>[^:]*):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,:]\d+)?))?(?P<r>(?:[^\d.,:].*)?)$"
_COMPACT = r"^(?P<h>\d{8}[T _-]?\d\d)(?P<m>\d\d)(?P<s>\d\d(?:\.\d+)?)(?P<r>(?:[^\d.].*)?)$"
# A clock without a date is taken to step back by at most this share of its dial: two hours of 24.
_MAX_STEP_BACK = 1 / 12


def _notation(name: str, numbers: Array, beside_date: bool) -> str:
    """Tell whether a clock's first numbers are "days", "hhmmss", "serial" dates or "seconds"."""
    if not beside_date:
        fine = np.mean(numbers.round(3) != numbers) > 0.5 and np.ptp(numbers) < 0.05 * len(numbers)
        return "serial" if fine and re.search("date|stamp", fold(name)) else "seconds"
    if np.all(numbers < 1):
        return "days"
    sexagesimal = np.all((numbers % 100 < 60) & (numbers % 10_000 < 6000))
    carries = np.ptp(numbers // 100) > 0 or numbers.max() >= DAY
    return "hhmmss" if sexagesimal and carries else "seconds"


def _join_fields(columns: Sequence[Cells]) -> Any:
    """Return the stamps that columns of the year, month, day, hour and so on make."""
    names = ("year", "month", "day", "hour", "minute", "second")
    numbers = convert_columns([NumberColumn(n, None) for n in names[: len(columns)]], columns, 0)
    fields = dict(zip(names, numbers, strict=False))
    fields["year"] += 2000 * (fields["year"] < 100)
    return require("pandas").to_datetime(fields, errors="coerce").to_numpy()


def _split_at_hours(cells: ArrowText) -> tuple[ArrowText, Array]:
    """Set stamps back to the full hour, so that few differ, and return the seconds taken off."""
    compute, colons = require("pyarrow.compute"), cells.contains(":")
    parts = compute.extract_regex(cells.array, _WITH_COLONS if colons else _COMPACT)
    hour, minute, second, rest = parts.flatten()
    hours = compute.binary_join_element_wise(hour, rest, ":00:00" if colons else "0000")
    for mark in filter(ArrowText(second).contains, ",:"):
        second = compute.replace_substring(second, mark, ".")
    second = compute.ascii_lpad(second, 1, "0")
    seconds = 60 * np.array(minute.cast("float64")) + np.array(second.cast("float64"))
    return ArrowText(compute.coalesce(hours, cells.array)), np.nan_to_num(seconds)


class Stamps:
    """The clock of one log: a column, a date and a time of day, or the fields from the year down.

    Whether 01/02/2024 is in January may only show at the end of the file. So `convert` gives each
    stamp as a pair, the index of its date's text and the seconds after that date began, and
    `settle` works out the dates once all are known.
    """

    def __init__(self, name: str, form: Format) -> None:
        self.name = name
        # Seconds ahead of UTC, by the first stamp that says. The others are moved to this zone.
        self.offset: float | None = None
        self._numbers = NumberColumn(name, form.decimal)
        self._order = form.date_order
        # What the first stamps show of the time's own column, which a date may stand beside.
        self._shape = self._notation = ""
        self._beside_date, self._dial, self._direction = False, DAY, 1
        self._dates = {"": 0}  # index 0 is the epoch, for stamps that need no date text
        self._midnights, self._dates_known = np.zeros(1), True
        # The last readable stamp as the file has it, and the seconds of the dial's turns till then.
        self._last, self._turns = np.array([0.0, math.nan]), 0.0

    def convert(self, columns: Sequence[Cells], first_row: int) -> Array:
        """Return a (date index, seconds) pair for each row; the seconds are NaN if unreadable."""
        cells = _join_fields(columns) if len(columns) > 2 else columns[-1]
        if not self._shape:
            self._shape = column_shape(head := cells[:HEAD_ROWS]) or column_shape(cells)
            if self._shape == "clock" and any(map(stamp_text.lacks_hours, head)):
                self._dial = _HOUR  # without the hours, a date is of no use
            self._beside_date = len(columns) == 2 and self._dial == DAY
        pairs = self._read(cells, first_row)
        if not self._notation and len(first := pairs[np.isfinite(pairs[:, 1]), 1][:HEAD_ROWS]):
            self._direction = -1 if np.sign(np.diff(first)).sum() < 0 else 1
            plain = self._shape == "number" and kind_of(cells) != "m"
            self._notation = _notation(self.name, first, self._beside_date) if plain else "seconds"
        if self._beside_date:
            self._add_dates(pairs, columns[0])
        elif self._shape == "clock":
            self._unwrap(pairs)
        return pairs

    def _read(self, cells: Any, first_row: int) -> Array:
        pairs = np.zeros((len(cells), 2))
        if kind_of(cells) in "mM":
            if getattr(cells, "tz", None) is not None:
                if self.offset is None and cells.notna().any():
                    self.offset = cells.dropna()[0].utcoffset().total_seconds()
                cells, pairs[:, 1] = cells.tz_convert(None), self.offset or 0.0
            pairs[:, 1] += typed_seconds(cells)
        elif self._shape == "number":
            (pairs[:, 1],) = convert_columns([self._numbers], [cells], first_row)
        elif (seconds := self._read_iso(cells)) is not None:
            pairs[:, 1] = seconds
        else:
            if isinstance(cells, ArrowText):
                cells, pairs[:, 1] = _split_at_hours(cells)
            texts, rows = distinct(cells)
            pairs += np.reshape(list(map(self._read_text, texts)), (-1, 2)).take(rows, axis=0)
        return pairs

    def _read_iso(self, cells: Cells) -> Array | None:
        """Read a chunk of ISO 8601 stamps at once, or return None."""
        if not (first := len(cells) and _ISO.fullmatch(str(cells[0]))):
            return None
        pyarrow, zone = require("pyarrow"), "UTC" if first["zone"] else None
        try:
            texts = cells.array if isinstance(cells, ArrowText) else pyarrow.array(cells, "string")
            stamps = np.asarray(texts.cast(pyarrow.timestamp("ns", zone)), "datetime64[us]")
        except (ValueError, TypeError):
            return None
        self._read_text(first[0][11:])  # for its offset
        return typed_seconds(stamps) + ((self.offset or 0.0) if zone else 0.0)

    def _read_text(self, text: str) -> tuple[int, float]:
        is_clock = self._shape == "clock"
        date, clock = split_stamp(text, is_clock=is_clock)
        seconds, offset = stamp_text.read_clock(clock) if clock else (0.0, None)
        if offset is not None:
            self.offset = offset if self.offset is None else self.offset
            seconds += self.offset - offset
        index = 0 if is_clock else self._date_index(date)
        return index, seconds if index or (clock and is_clock) else math.nan

    def _date_index(self, date: str) -> int:
        """Return the index of a date's text, or 0 if it is none."""
        known = date in self._dates or len(self._dates) > _MAX_DATES
        if not known and stamp_text.stamp_shape(date):
            self._dates[date] = len(self._dates)
        return self._dates.get(date, 0)

    def _add_dates(self, pairs: Array, dates: Cells) -> None:
        seconds = pairs[:, 1]
        if self._shape == "date clock":  # a spreadsheet's time of day has a dummy date
            seconds %= DAY
        elif self._notation == "days":
            seconds[:] = np.round(seconds * DAY, 3)
        elif self._notation == "hhmmss":
            seconds -= 40 * (seconds // 100) + 2400 * (seconds // 10_000)
        texts, rows = distinct(dates)
        pairs[:, 0] = np.take([self._date_index(split_stamp(text)[0]) for text in texts], rows)
        seconds[pairs[:, 0] == 0] = np.nan
        if self._shape == "number" and self._notation == "seconds":
            # Seconds that run on are an elapsed time, so a new date counts only when they restart.
            run = np.vstack([self._last, pairs[known := np.isfinite(seconds)]])
            restarts = ~(np.diff(run[:, 1], prepend=np.nan) * self._direction >= 0)
            run[:, 0] = run[restarts, 0][np.cumsum(restarts) - 1]
            pairs[known], self._last = run[1:], run[-1]

    def _unwrap(self, pairs: Array) -> None:
        """Add the turns of the dial to a clock that has no date."""
        run = np.vstack([self._last, pairs[known := np.isfinite(pairs[:, 1])]])
        steps = np.nan_to_num(np.diff(run[:, 1])) * self._direction
        # 59:59 before 00:00 is minutes and seconds, which were read as hours and minutes.
        past_midnight = np.fmax(run[:-1, 1], run[1:, 1]) > DAY + _HOUR
        dial = np.where(past_midnight & (steps < 0), 60 * _HOUR, self._dial)
        turns = np.where(np.abs(steps) < dial, -np.floor(steps / dial + _MAX_STEP_BACK), 0)
        # 12:59 before 01:00 is a clock of twelve hours.
        turns[(steps > -DAY / 2) & (steps <= 60 - DAY / 2) & (turns > 0)] = 0.5
        added = np.cumsum(np.append(self._turns, turns * dial * self._direction))
        pairs[known, 1] += added[1:]
        self._last, self._turns = run[-1], added[-1]

    def settle(self) -> list[str]:
        """Decide how the dates are ordered, and return what the user should know about it."""
        if not (texts := list(self._dates)[1:]):
            return []
        orders = [self._order] if self._order else _ORDER_WORDS
        days = {order: stamp_text.read_dates(texts, order) for order in orders}
        # A log is continuous, so the right order is the one in which its days lie closest.
        misfit = {o: (np.isnan(d).sum(), np.nansum(np.abs(np.diff(d)))) for o, d in days.items()}
        best = min(misfit, key=misfit.__getitem__)
        if self._order and misfit[best][0]:
            raise ValueError(
                f"{texts[np.isnan(days[best]).argmax()]!r} in column {self.name!r} is not a date "
                f"with the {_ORDER_WORDS[best]}; check --date-order (date_order= in Python)."
            )
        self._midnights = np.append(0.0, days[best])
        rivals = [o for o in orders if not np.array_equal(days[o], days[best], equal_nan=True)]
        tied = any(misfit[order] == misfit[best] for order in rivals)
        if tied and not stamp_text.NAMED_DATE.fullmatch(texts[0]):
            self._dates_known = False  # all readings space the rows alike: quote the file's text
        elif any(misfit[order][0] == misfit[best][0] for order in rivals):
            why = "as is usual" if tied else "which puts the days closest together"
            how = f"{_ORDER_WORDS[best]}, {why}"
            return [f"Dates such as {texts[0]!r} were read {how}; --date-order overrides this."]
        return []

    def seconds(self, pairs: Array) -> Array:
        """Return the time of the pair that begins each row; a column of numbers keeps its unit."""
        return np.asarray(self._midnights[pairs[:, 0].astype(np.intp)] + pairs[:, 1])

    def pairs(self, seconds: Array) -> Array:
        """Return the pairs for these times: the inverse of `seconds`."""
        order = np.argsort(self._midnights)
        dates = order[np.maximum(np.searchsorted(self._midnights[order], seconds, "right") - 1, 0)]
        return np.column_stack([dates, seconds - self._midnights[dates]])

    def describe(self, pair: Array) -> str | float | None:
        """Return one stamp as a number or as text: ISO 8601 wherever the date is certain."""
        seconds = float(self.seconds(pair[np.newaxis])[0])
        if self._notation == "serial" and _FIRST_SERIAL < seconds < _LAST_SERIAL:
            seconds = round((seconds - _SERIAL_EPOCH) * DAY, 3)
        elif self._shape == "number" and not self._beside_date and not math.isnan(seconds):
            return int(seconds) if seconds.is_integer() else seconds
        zone = None if self.offset is None else dt.timezone(dt.timedelta(seconds=self.offset))
        try:
            moment = dt.datetime(1970, 1, 1, tzinfo=zone) + dt.timedelta(seconds=seconds)
        except (OverflowError, ValueError):  # far out, or NaN
            return None
        if self._shape == "clock" and not self._beside_date:
            return moment.time().isoformat()
        if not self._dates_known and pair[0] > 0:
            return f"{list(self._dates)[int(pair[0])]} {moment.time()}"
        return moment.isoformat()
