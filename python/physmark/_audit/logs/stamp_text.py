"""Knows how dates and times of day are spelled, one cell at a time."""

from __future__ import annotations

import datetime as dt
import math
import re

import numpy as np
from numpy.typing import NDArray

from physmark._audit.logs.cells import is_no_value, is_number, is_quantity
from physmark._audit.logs.table import Cells, ZonedTimes
from physmark._extras import require

DAY = 86_400.0
EPOCH = dt.datetime(1970, 1, 1)

_CLOCK = re.compile(
    r"(?:(?<!\d)(\d{1,6}) days?,? )?T?(?<!\d)(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?)|([.,]\d+))?"
    r"\s*(?:([AP])\.?M\b\.?)?"
    r"\s*(?:(Z\b|UTC|GMT)|[A-Z]{1,3}[SDE]T\b)?\s*(?:([+-]\d\d):?(\d\d)?)?(?:\[[\w/+-]+\])?",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})[./年-] ?(\d{1,2})[./月-] ?(\d{1,4})[.日]?")
_NAMED_DATE = re.compile(
    r"(?=.*\d.*\d)(.*[\W\d])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"[a-z]{0,6}\b[\s\d,./-]*",
    re.IGNORECASE,
)
# 20240315, alone or before a time. No count of seconds since 1970 has these numbers of digits.
_COMPACT_DATE = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
    r"(?:(?:\.0)?$|[T _-](?=\d)|(?=(?:\d{4}|\d{6}|\d{9})(?:\.\d+)?Z?$))"
)
# A date, then 10, 1030, 103000, 10.30.00 or 10-30-00.
_WITHOUT_COLONS = re.compile(
    r"(\d{1,4}[./-]\d\d?[./-]\d{1,4}|\d\d?[ -][a-z]{3}[ -]\d{2,4})[T _-]+(\d\d?)"
    r"(?:[.h_-]?(\d\d)(?:[._-]?(\d\d)(?:[.,_-]?(\d+))?)?|h)?( ?[AP]M|Z|[+-]\d{4})?",
    re.IGNORECASE,
)
_COLON_BEFORE_FRACTION = re.compile(r"(?<=\d:\d\d:\d\d):(?=\d)")
_DOTTED_CLOCK = re.compile(r"([01]?\d|2[0-3])\.([0-5]\d)\.([0-5]\d)([.,]\d+)?")
# A date that cannot be read, for want of a year or of English. The time beside it still can.
_OTHER_DATE = re.compile(r"\d\d?[./-]\d\d?\.?|(\w+\W+)?\d\d?\W+[^\W\d]+\W+\d{2,4}|[^\W\d]{3} +\d")


def _respell(text: str) -> str:
    """Rewrite the rarer spellings as a date with separators and a clock with colons."""
    if compact := _COMPACT_DATE.match(text):
        text = f"{'-'.join(compact.groups())} {text[compact.end() :]}".strip()
    if ":" in text:
        return _COLON_BEFORE_FRACTION.sub(".", text) if text.count(":") > 2 else text
    if bare := _WITHOUT_COLONS.fullmatch(text):
        date, hour, minute, second, fraction, suffix = bare.groups("")
        return f"{date} {hour}:{minute or '00'}:{second or '00'}.{fraction or 0}{suffix}"
    return text


def split_stamp(cell: object) -> tuple[str, re.Match[str] | None]:
    """Split a stamp into the text of its date and the match of its clock."""
    text = _respell(str(cell).strip())
    clock = _CLOCK.search(text)
    if clock is not None:
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    return text.strip(" ,_-\t[]'"), clock


def find_time_of_day(cell: object) -> re.Match[str] | None:
    """Return the clock in a cell of a column that is known to hold times of day."""
    text = str(cell).strip()
    return split_stamp(text.replace(".", ":", 2) if _DOTTED_CLOCK.fullmatch(text) else text)[1]


def lacks_hours(clock: re.Match[str]) -> bool:
    """Tell whether a clock is minutes and seconds, as in a spreadsheet's 41:07.5."""
    return clock[5] is not None


def read_clock(clock: re.Match[str]) -> tuple[float, int | None]:
    """Return a clock's seconds since midnight, and its offset from UTC if it has one."""
    days, hour, minute, second, fraction, half, utc, zone_hours, zone_minutes = clock.groups()
    if lacks_hours(clock):
        hour, minute, second = "0", hour[-9:], minute + fraction
    hours = int(hour[-9:]) if half is None else int(hour[-2:]) % 12 + 12 * (half in "Pp")
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
    seconds += DAY * int(days or 0)
    if not (utc or zone_hours):
        return seconds, None
    offset = 3600 * abs(int(zone_hours or 0)) + 60 * int(zone_minutes or 0)
    return seconds, int(math.fmod(-offset if zone_hours and "-" in zone_hours else offset, DAY))


def read_date(text: str, order: str) -> float:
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
    return float((date - EPOCH).total_seconds())


def stamp_shape(cell: object) -> str:
    """Return "date", "clock", "date clock", or "" for a cell that is no stamp."""
    date, clock = split_stamp(cell)
    if not date:
        return "clock" if clock else ""
    if _NUMERIC_DATE.fullmatch(date) or _NAMED_DATE.fullmatch(date):
        return "date clock" if clock else "date"
    return "clock" if clock and _OTHER_DATE.fullmatch(date) else ""


def is_value(cell: object) -> bool:
    """Tell whether the cell is a number, a date or a time of day."""
    return is_number(cell) or bool(stamp_shape(cell))


def plain_numbers(cells: Cells) -> NDArray[np.float64] | None:
    """Return cells that are all simple numbers, and no dates: a quick way through a wide log."""
    if isinstance(cells, ZonedTimes) or len(cells) == 0:
        return None
    if not is_number(cells[0]) or _COMPACT_DATE.match(str(cells[0]).strip()):
        return None
    try:
        return np.array(cells, np.float64)
    except (TypeError, ValueError, OverflowError):
        return None


def column_shape(cells: Cells) -> str:
    """Return the shape of most of a column's values, "number" included."""
    if isinstance(cells, ZonedTimes):
        return "date clock"
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "mM":
        return "date clock" if cells.dtype.kind == "M" else "number"
    if plain_numbers(cells) is not None:
        return "number"
    texts = [str(cell).strip() for cell in cells if not is_no_value(cell)]
    if texts and all(map(_COMPACT_DATE.match, texts)):
        return stamp_shape(texts[0])
    dotted = [match for text in texts if (match := _DOTTED_CLOCK.fullmatch(text))]
    # 10.05.12 may be a date, but no date has a field of 00 in the middle, or years that race.
    if len(dotted) > len(texts) / 2 and (
        any(not 0 < int(match[2]) <= 31 for match in dotted)
        or len({match[3] for match in dotted if int(match[3]) > 31}) > 1
    ):
        return "clock"
    shapes = [
        "number" if is_number(text) else stamp_shape(text) or "number" * is_quantity(text)
        for text in texts[:: 1 + len(texts) // 50]
    ]
    return max(sorted(set(shapes)), key=shapes.count, default="")
