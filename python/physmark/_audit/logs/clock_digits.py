"""Reads the minutes and seconds of a whole column of stamps at once.

With those digits set to zero, the stamps of one hour are all alike, so the slow reader that knows
every spelling sees one text an hour. A stamp that fits no pattern here is left to it whole.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from physmark._extras import require

_FRACTION_DIGITS = 9
_ZERO = np.uint8(ord("0"))
_DATE_DIGITS = len("20240315")

_Positions = NDArray[np.intp]
_Mask = NDArray[np.bool_]


class _Characters:
    """A copy of the bytes of an Arrow array of text. A position names one byte in each row."""

    def __init__(self, texts: Any) -> None:
        _, offsets, data = texts.buffers()
        self._offsets = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
        self.starts, self._ends = self._offsets[:-1].astype(np.intp), self._offsets[1:]
        # A last byte of zero stands for whatever lies past the end of a row.
        self._bytes = np.append(np.frombuffer(data, np.uint8), np.uint8(0))

    def _at(self, positions: _Positions) -> NDArray[np.uint8]:
        return self._bytes.take(np.where(positions < self._ends, positions, -1))

    def is_among(self, positions: _Positions, marks: bytes) -> _Mask:
        found = self._at(positions)
        return np.asarray(np.logical_or.reduce([found == mark for mark in marks]))

    def are_digits(self, positions: _Positions, count: int) -> _Mask:
        digits = [self._at(positions + index) - _ZERO < 10 for index in range(count)]
        return np.asarray(np.logical_and.reduce(digits))

    def take_number(self, positions: _Positions, count: int, rows: _Mask) -> NDArray[np.int64]:
        """Return the number that these rows have there, and leave zeros in its place."""
        numbers = np.zeros(len(rows), np.int64)
        digits = positions[rows]
        for index in range(count):
            numbers[rows] = 10 * numbers[rows] + (self._bytes[digits + index] - _ZERO)
            self._bytes[digits + index] = _ZERO
        return numbers

    def texts(self) -> Any:
        pyarrow = require("pyarrow")
        buffers = map(pyarrow.py_buffer, (self._offsets, self._bytes))
        return pyarrow.StringArray.from_buffers(len(self.starts), *buffers)


def split_at_hours(texts: Any) -> tuple[Any, NDArray[np.float64]]:
    """Return Arrow's stamps set back to the full hour, and the seconds that this took off."""
    text = _Characters(texts)
    colons = np.asarray(require("pyarrow.compute").find_substring(texts, ":"))
    if (colons > 0).any():
        minute = text.starts + colons + 1
        second = minute + 3
        has_minute = (colons > 0) & text.are_digits(minute - 2, 1) & text.are_digits(minute, 2)
        has_minute &= ~text.is_among(minute + 2, b".,")  # 41:07.5 has no hours
        has_second = has_minute & text.is_among(minute + 2, b":") & text.are_digits(second, 2)
    else:  # perhaps 20240315T103000 or 20240315103000
        hour = text.starts + _DATE_DIGITS
        hour += text.is_among(hour, b"T _-")
        minute, second = hour + 2, hour + 4
        has_date = text.are_digits(text.starts, _DATE_DIGITS)
        has_minute = has_second = has_date & text.are_digits(hour, len("103000"))

    # Counted in the last decimal place, so that one division rounds as reading the text would.
    ticks, per_second = text.take_number(second, 2, has_second), 1
    has_digit = has_second & text.is_among(second + 2, b".,:")
    for place in range(3, 3 + _FRACTION_DIGITS):
        has_digit &= text.are_digits(second + place, 1)
        if not has_digit.any():
            break
        ticks = 10 * ticks + text.take_number(second + place, 1, has_digit)
        per_second *= 10
    seconds = 60 * text.take_number(minute, 2, has_minute) + ticks / per_second
    return text.texts(), seconds
