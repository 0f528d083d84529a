"""Joins the segments of a LabVIEW measurement file, each of which has a header of its own."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from physmark._audit.logs.stamp_text import read_clock, read_date, split_stamp
from physmark._audit.logs.table import Row

_END_OF_HEADER = "***End_of_Header***"


def is_labview(preamble: Sequence[Row]) -> bool:
    """Tell whether the rows above the columns' names are LabVIEW's."""
    return any(row[:1] == [_END_OF_HEADER] for row in preamble)


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _start(details: dict[str, str]) -> float:
    """Return the seconds from the epoch to a segment's first sample, or NaN."""
    clock = split_stamp(details.get("Time", ""))[1]
    return read_date(details.get("Date", ""), "ymd") + read_clock(clock)[0] if clock else math.nan


def join_segments(preamble: Sequence[Row], header: Row, rows: Iterator[Row]) -> Iterator[Row]:
    """Yield the data rows and the repeated names, without the segments' details.

    Where the X column is empty, or starts again in each segment, it is worked out from the
    segments' dates and times, so that a pause between two of them shows as a gap.
    """
    details = {row[0]: row[1] for row in preamble if len(row) > 1}
    origin = start = _start(details)
    timed, last, shift, count = True, -math.inf, 0.0, 0
    for row in rows:
        if not any(row) or row[0] == header[0]:
            yield row
            continue
        if row[0] and math.isnan(_number(row[0])):
            details[row[0]], count = "".join(row[1:2]), 0
            continue
        if count == 0:
            previous, start, step = start, _start(details), _number(details.get("Delta_X", ""))
            timed = start > previous or (last == -math.inf and not math.isnan(start))
            if timed and not _number(row[0]) + shift > last:
                shift = start - origin - (_number(row[0]) if row[0] else 0.0)
        x = shift + (_number(row[0]) if row[0] else count * step if timed else math.nan)
        if shift or not row[0]:
            row[0] = f"{x:.9f}".replace(".", "," if "," in details.get("Delta_X", "") else ".")
        last, count = max(last, x), count + 1
        yield row + [""] * (header[len(row) :] == ["Comment"])
