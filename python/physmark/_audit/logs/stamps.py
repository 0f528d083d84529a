"""Finds a log's time column, reads its stamps as seconds, and writes them back as text."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physmark._audit.logs.cells import NumberColumn, is_no_value, is_number, settle_marks
from physmark._audit.logs.columns import fold
from physmark._audit.logs.table import Cells, Format
from physmark._extras import require

_DAY = 86_400.0
_EPOCH = dt.datetime(1970, 1, 1)
_CLOCK = re.compile(
    r"T?(?<!\d)(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([AP])\.?M\b\.?)?"
    r"\s*(?:(Z\b|UTC|GMT)|[A-Z]{1,3}[SDE]T\b)?\s*(?:([+-]\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})[./-] ?(\d{1,2})[./-] ?(\d{1,4})\.?")
_NAMED_DATE = re.compile(
    r"(?=.*\d.*\d)(.*[\W\d])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"[a-z]{0,6}\b[\s\d,./-]*",
    re.IGNORECASE,
)
# Names under which a column of plain numbers is a clock or a sample counter, with an optional unit.
_TIME_NAME = re.compile(
    r"(time ?stamp|date ?time|time|date|elapsed( time)?|seconds|epoch|unix ?time|zeit(stempel)?"
    r"|temps|tiempo)( ?[(\[].*[)\]]| (s|sec|seconds|ms|us|ns|min|h|utc))?|t ?[(\[ ]m?s[)\]]?"
)
# These may also name a temperature or a batch, so they count only where the numbers run one way.
_COUNTER_NAME = re.compile(r"t|ts|k|step|sample|index")
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Distinct dates kept: 270 years of them. A column with more holds something else.
_MAX_DATES = 100_000
_SERIAL = re.compile(r"[0-9]{5}[.,][0-9]{4,}")
# A spreadsheet counts days from 30 December 1899. These are 1970, and roughly 1980 and 2090.
_SERIAL_EPOCH = 25_569
_SERIAL_RANGE = (29_000, 70_000)


def _parts(cell: object) -> tuple[str, re.Match[str] | None]:
    """Split a stamp into the text of its date and the match of its clock."""
    text = str(cell)
    clock = _CLOCK.search(text)
    if clock is not None:
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    return text.strip(" ,_\t"), clock


def _shape(cell: object) -> str:
    """Return "date", "clock", "date clock", or "" for a cell that is no stamp."""
    date, clock = _parts(cell)
    if not date:
        return "clock" if clock else ""
    if _NUMERIC_DATE.fullmatch(date) or _NAMED_DATE.fullmatch(date):
        return "date clock" if clock else "date"
    return ""


def is_stamp(cell: object) -> bool:
    """Tell whether the cell looks like a date or a time of day."""
    return bool(_shape(cell))


def _column_shape(cells: Cells) -> str:
    """Return the shape of most of a column's values, "number" included."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "mM":
        return "date clock" if cells.dtype.kind == "M" else "number"
    shapes = ["number" if is_number(c) else _shape(c) for c in cells if not is_no_value(c)]
    return max(sorted(set(shapes)), key=shapes.count, default="")


def _runs_one_way(cells: Cells) -> bool:
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "cmM":
        return True
    steps = np.diff(NumberColumn("", None).convert(cells, 0))
    return bool(max(np.sum(steps > 0), np.sum(steps < 0)) > 0.9 * len(steps))


def find_time(names: Sequence[str], head: Sequence[Cells], taken: Collection[int]) -> list[int]:
    """Return the time column, or a date column and a clock column, or nothing."""
    words = {i: fold(name).replace("_", " ") for i, name in enumerate(names) if i not in taken}
    named = [index for index, name in words.items() if _TIME_NAME.fullmatch(name)]
    shapes = {index: _column_shape(head[index]) for index in [*named, *words]}

    def first(shape: str, among: Collection[int]) -> list[int]:
        return [index for index in among if shapes[index] == shape][:1]

    clock, date = first("clock", shapes), first("date", shapes)
    counters = [i for i in words if _COUNTER_NAME.fullmatch(words[i]) and _runs_one_way(head[i])]
    return (
        first("date clock", shapes)
        or (clock and date + clock)
        or first("number", named)
        or first("number", counters)
        or date
        or named[:1]
    )


def _midnight(text: str, order: str) -> float:
    """Return the seconds from the epoch to a date, or NaN if it is none in that order."""
    try:
        numeric = _NUMERIC_DATE.fullmatch(text)
        if numeric is None:
            date = require("dateutil.parser").parse(text, ignoretz=True)
        else:
            year_first = len(numeric[1]) == 4
            fields = dict(zip("ymd" if year_first else order, numeric.groups(), strict=True))
            year = "%Y" if len(fields["y"]) == 4 else "%y"
            date = dt.datetime.strptime("{y} {m} {d}".format(**fields), f"{year} %m %d")
    except (ValueError, OverflowError):
        return math.nan
    return float((date - _EPOCH).total_seconds())


def _holds_serial_dates(name: str, head: Cells) -> bool:
    """Tell whether a column of numbers counts a spreadsheet's days, rather than seconds."""
    days = np.array([float(str(c).replace(",", ".")) for c in head if _SERIAL.fullmatch(str(c))])
    named = re.search("date|stamp", fold(name))
    return bool(named and len(days) > len(head) / 2 and np.ptp(days) < 0.05 * len(days))


def _clock_text(seconds: float) -> str:
    return (_EPOCH + dt.timedelta(seconds=seconds % _DAY)).time().isoformat()


class Stamps:
    """The time column of one log.

    Whether 01/02/2024 is in January may only show at the end of the file. So `convert` gives each
    stamp as a pair, the index of its date's text and the seconds after that date began, and
    `settle` works out the dates once all are known.
    """

    def __init__(self, name: str, head: Sequence[Cells], form: Format) -> None:
        self.name = name
        self._shape = "date clock" if len(head) == 2 else _column_shape(head[0])
        self._numbers = NumberColumn(name, form.decimal)
        self._serial = self._shape == "number" and _holds_serial_dates(name, head[0])
        self._order = form.date_order
        self._dates = {"": 0}  # index 0 is the epoch, for stamps that need no date text
        self._midnights = np.zeros(1)
        self._dates_known = True
        self._zone: dt.timezone | None = None
        self._last_clock = math.nan

    def convert(self, columns: Sequence[Cells], first_row: int) -> NDArray[np.float64]:
        """Return a (date index, seconds) pair for each row; the seconds are NaN if unreadable."""
        cells = columns[0]
        if len(columns) == 2:
            cells = [f"{_parts(date)[0]} {clock}" for date, clock in zip(*columns, strict=True)]
        elif getattr(cells, "tz", None) is not None:
            cells = self._at_one_offset(cells)
        pairs = np.zeros((len(cells), 2))
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "mM":
            elapsed = cells - np.datetime64(0, "s") if cells.dtype.kind == "M" else cells
            pairs[:, 1] = elapsed / np.timedelta64(1, "s")
        elif self._shape == "number":
            settle_marks([self._numbers], [cells], first_row, comma_separated=True)
            pairs[:, 1] = self._numbers.convert(cells, first_row)
        elif (seconds := self._read_plain_iso(cells)) is not None:
            pairs[:, 1] = seconds
        else:
            pairs[:] = [self._read_stamp(cell) for cell in cells]
        return pairs

    def _at_one_offset(self, zoned: Any) -> Cells:
        """Return pandas' zoned stamps as plain ones, all at the offset of the log's first."""
        for first in zoned.dropna()[:1]:
            self._zone = self._zone or dt.timezone(first.utcoffset())
        return np.asarray(zoned.tz_convert(self._zone).tz_localize(None))

    @staticmethod
    def _read_plain_iso(cells: Cells) -> NDArray[np.float64] | None:
        """Read a chunk of zoneless ISO 8601 stamps at once, or return None."""
        if not re.fullmatch(r"\d{4}-\d\d-\d\d[T ][\d:.]+", str(cells[0])):
            return None
        pyarrow = require("pyarrow")
        try:
            stamps = pyarrow.array(cells, pyarrow.string()).cast(pyarrow.timestamp("us"))
        except (ValueError, TypeError):
            return None
        elapsed = stamps.to_numpy(zero_copy_only=False) - np.datetime64(0, "s")
        return np.asarray(elapsed / np.timedelta64(1, "s"))

    def _read_stamp(self, cell: object) -> tuple[int, float]:
        date, clock = _parts(cell)
        if date not in self._dates:
            if len(self._dates) > _MAX_DATES or not is_stamp(date):
                return 0, math.nan
            self._dates[date] = len(self._dates)
        if not date and (clock is None or self._shape != "clock"):
            return 0, math.nan
        seconds = self._read_clock(clock) if clock else 0.0
        if not date:  # a bare clock wraps at midnight
            if not math.isnan(self._last_clock):
                seconds += _DAY * round((self._last_clock - seconds) / _DAY)
            self._last_clock = seconds
        return self._dates[date], seconds

    def _read_clock(self, clock: re.Match[str]) -> float:
        hour, minute, second, half, utc, zone_hours, zone_minutes = clock.groups()
        hours = int(hour[-9:]) if half is None else int(hour[-2:]) % 12 + 12 * (half in "Pp")
        seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
        if utc or zone_hours:
            offset = 3600 * abs(int(zone_hours or 0)) + 60 * int(zone_minutes or 0)
            offset = int(math.fmod(-offset if zone_hours and "-" in zone_hours else offset, _DAY))
            self._zone = self._zone or dt.timezone(dt.timedelta(seconds=offset))
            seconds -= offset - self._zone.utcoffset(None).total_seconds()
        return seconds

    def settle(self) -> list[str]:
        """Decide how the dates are ordered, and return what the user should know about it."""
        texts = list(self._dates)[1:]
        readings = {
            order: np.array([_midnight(text, order) for text in texts])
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

    def describe(self, pair: NDArray[np.float64]) -> str | float | None:
        """Return one stamp as a number or as text: ISO 8601 wherever the date is certain."""
        seconds = float(self.seconds(pair[np.newaxis])[0])
        if math.isnan(seconds):
            return None
        if self._shape == "number":
            if self._serial and _SERIAL_RANGE[0] < seconds < _SERIAL_RANGE[1]:
                since_epoch = round((seconds - _SERIAL_EPOCH) * _DAY, 3)
                return (_EPOCH + dt.timedelta(seconds=since_epoch)).isoformat()
            return int(seconds) if seconds.is_integer() else seconds
        if self._shape == "clock":
            return _clock_text(seconds)
        if not self._dates_known and pair[0] > 0:
            return f"{list(self._dates)[int(pair[0])]} {_clock_text(pair[1])}"
        try:
            moment = _EPOCH + dt.timedelta(seconds=seconds)
        except OverflowError:
            return None
        return moment.replace(tzinfo=self._zone).isoformat()
