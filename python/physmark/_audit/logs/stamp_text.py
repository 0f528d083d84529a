"""Tells dates and times of day from other cells, and parts a stamp into the two.

pandas reads the dates. They are parted from the times of day first, because pandas takes
microseconds for each text that is not ISO 8601, and a log has far fewer dates than stamps.
"""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Sequence

import numpy as np

from physmark._arguments import Array
from physmark._audit.logs.cells import is_no_value, is_number, is_quantity
from physmark._audit.logs.table import Cells, kind_of
from physmark._extras import require

DAY = 86_400.0

_CLOCK = re.compile(
    r"(?:(?<!\d)(\d{1,6}) days?,? )?T?(?<!\d)(\d+):(\d\d)(?::(\d\d(?:[.,:]\d+)?)|([.,]\d+))?"
    r"\s*(?:([AP])\.?M\b\.?)?"
    r"\s*(?:(Z\b|UTC|GMT)|[A-Z]{1,3}[SDE]T\b)?\s*(?:([+-]\d\d):?(\d\d)?)?(?:\[[\w/+-]+\])?",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})[./年-] ?(\d{1,2})[./月-] ?(\d{1,4})[.日]?")
NAMED_DATE = re.compile(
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
    r"(\d{1,4}[./-]\d\d?[./-]\d{1,4}|\d\d?[ -][a-z]{3}[ -]\d\d|.*[a-z]{3}.*?\d{4})[T _-]+(\d\d?)"
    r"(?:[.h_-]?(\d\d)(?:[._-]?(\d\d)(?:[.,_-]?(\d+))?)?|h)?( ?[AP]M|Z|[+-]\d{4})?",
    re.IGNORECASE,
)
_DOTTED_CLOCK = re.compile(r"([01]?\d|2[0-3])\.([0-5]\d)\.([0-5]\d)([.,]\d+)?")
# A date that cannot be read, for want of a year or of English. The time beside it still can.
_OTHER_DATE = re.compile(r"\d\d?[./-]\d\d?\.?|(\w+\W+)?\d\d?\W+[^\W\d]+\W+\d{2,4}|[^\W\d]{3} +\d")


def split_stamp(cell: object, *, is_clock: bool = False) -> tuple[str, re.Match[str] | None]:
    """Return a stamp's date as text, and its clock. 10.05.12 is a date, unless it `is_clock`."""
    text = str(cell).strip()
    if is_clock and _DOTTED_CLOCK.fullmatch(text):
        text = text.replace(".", ":", 2)
    if compact := _COMPACT_DATE.match(text):
        text = f"{'-'.join(compact.groups())} {text[compact.end() :]}".strip()
    if ":" not in text and (bare := _WITHOUT_COLONS.fullmatch(text)):
        date, hour, minute, second, fraction, suffix = bare.groups("")
        text = f"{date} {hour}:{minute or '00'}:{second or '00'}.{fraction or 0}{suffix}"
    if clock := _CLOCK.search(text):
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    return text.strip(" ,_-\t[]'"), clock


def lacks_hours(cell: object) -> bool:
    """Tell whether a cell is minutes and seconds, as in a spreadsheet's 41:07.5."""
    return bool((clock := _CLOCK.search(str(cell))) and clock[5])


def read_clock(clock: re.Match[str]) -> tuple[float, float | None]:
    """Return a clock's seconds since midnight, and its offset from UTC if it has one."""
    days, hour, minute, second, fraction, half, utc, zone_hours, zone_minutes = clock.groups("")
    if fraction:
        hour, minute, second = "0", hour[-9:], minute + fraction
    hours = int(hour[-2:]) % 12 + 12 * (half in "Pp") if half else int(hour[-9:])
    seconds = float(second.replace(",", ".").replace(":", ".") or 0)
    seconds += DAY * int(days or 0) + 3600 * hours + 60 * int(minute)
    if not (utc or zone_hours):
        return seconds, None
    offset = 3600 * int(zone_hours or 0) + 60 * int(f"{zone_hours[:1]}0{zone_minutes}")
    return seconds, math.fmod(offset, DAY)


def _with_format(date: str, order: str) -> tuple[str, str]:
    """Return a date for pandas, and its format. pandas would swap a day and a month to fit."""
    if numeric := _NUMERIC_DATE.fullmatch(date):
        order = "ymd" if len(numeric[1]) == 4 else order
        year = "Y" if len(numeric[1 + order.index("y")]) == 4 else "y"
        return "/".join(numeric.groups()), "%" + "/%".join(order.replace("y", year))
    lacks_year = re.fullmatch(r"\D*\d\d?\D*", date)
    return f"{date} {dt.date.today().year}" if lacks_year else date, "mixed"


def read_dates(dates: Sequence[str], order: str) -> Array:
    """Return the seconds from 1970 to each date, or NaN for one that is none in this order."""
    texts, formats = np.array([_with_format(date, order) for date in dates], object).T
    seconds = np.empty(len(dates))
    for layout in set(formats):
        chosen, read = formats == layout, require("pandas").to_datetime
        days = read(texts[chosen], "coerce", yearfirst=order == "ymd", utc=True, format=layout)
        seconds[chosen] = typed_seconds(days.tz_localize(None))
    return seconds


def typed_seconds(cells: Cells) -> Array:
    """Return durations as seconds, and stamps as seconds from 1970."""
    times = np.asarray(cells)
    elapsed = times - np.datetime64(0, "s") if times.dtype.kind == "M" else times
    return np.asarray(elapsed / np.timedelta64(1, "s"))


def stamp_shape(cell: object) -> str:
    """Return "date", "clock", "date clock", or "" for a cell that is no stamp."""
    date, clock = split_stamp(cell)
    if _NUMERIC_DATE.fullmatch(date) or NAMED_DATE.fullmatch(date):
        return "date clock" if clock else "date"
    return "clock" if clock and (not date or _OTHER_DATE.fullmatch(date)) else ""


def is_value(cell: object) -> bool:
    """Tell whether the cell is a number, a date or a time of day."""
    return is_number(cell) or bool(stamp_shape(cell))


def plain_numbers(cells: Cells) -> Array | None:
    """Return cells that are all simple numbers, and no dates: a quick way through a wide log."""
    if not len(cells) or not is_number(cells[0]) or _COMPACT_DATE.match(str(cells[0]).strip()):
        return None
    try:
        return np.array(cells, np.float64)
    except (TypeError, ValueError, OverflowError):
        return None


def column_shape(cells: Cells) -> str:
    """Return the shape of most of a column's values, "number" included."""
    if kind_of(cells) == "M":
        return "date clock"
    if kind_of(cells) == "m" or plain_numbers(cells) is not None:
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
