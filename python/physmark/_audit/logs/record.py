"""Keeps a log's rows of numbers in a temporary file.

The audit needs the excitation's mean and the direction of time before its first step, and may
have to play the rows backwards. The file gives it that in flat memory, parsing the text only once.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from physmark._arguments import Array
from physmark._audit.logs.roles import Role
from physmark._audit.logs.stamps import Stamps
from physmark._audit.logs.table import chunk_rows

# A stamp is kept as two numbers, ahead of the row's signals.
STAMP_WIDTH = 2


@dataclass(frozen=True)
class Signal:
    """One column of a record, and the number of rows in which it has no value."""

    name: str
    role: Role
    missing: int


@dataclass
class Record:
    """A log's rows, in the log's order: a stamp and then the signals, in the order of `Role`."""

    file: IO[bytes]
    width: int
    rows: int = 0
    signals: list[Signal] = field(default_factory=list)
    # None if the log has no clock.
    stamps: Stamps | None = None
    notes: list[str] = field(default_factory=list)
    # The file's columns that make a row, if it also has clocks that were not used.
    fields: list[int] | None = None

    def write(self, start: int, rows: Array) -> None:
        """Put rows in the file from `start` on, in place of whatever it held there."""
        self.file.seek(start * self.width * rows.itemsize)
        self.file.write(np.ascontiguousarray(rows).data)
        self.rows = max(self.rows, start + len(rows))

    def read(self, start: int, count: int) -> Array:
        """Return `count` rows from `start` on, or as many as there are."""
        row_bytes, count = self.width * np.dtype(np.float64).itemsize, min(count, self.rows - start)
        self.file.seek(start * row_bytes)
        rows = np.frombuffer(self.file.read(count * row_bytes)).reshape(-1, self.width)
        return rows[:, self.fields] if self.fields and len(self.fields) < self.width else rows

    def blocks(self, backwards: bool = False) -> Iterator[Array]:
        """Yield all rows, in blocks that are cut alike whichever way the log runs."""
        size = chunk_rows(self.width)
        for done in range(0, self.rows, size):
            count = min(size, self.rows - done)
            block = self.read(self.rows - done - count if backwards else done, count)
            yield block[::-1] if backwards else block

    def columns(self, role: Role) -> slice:
        """Return where a role's signals lie among all."""
        roles = [signal.role for signal in self.signals]
        start = roles.index(role) if role in roles else 0
        return slice(start, start + roles.count(role))

    def timestamp(self, row: int) -> str | float | None:
        """Return the stamp of a data row, or None if it has none."""
        return self.stamps.describe(self.read(row, 1)[0]) if self.stamps else None
