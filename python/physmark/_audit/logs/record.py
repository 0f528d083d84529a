"""Keeps a log's rows of numbers in a temporary file.

The audit needs the excitation's mean and the direction of time before its first step, and may
have to play the rows backwards. A spool gives it that in flat memory, parsing the text only once.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO

import numpy as np
from numpy.typing import NDArray

from physmark._audit.logs.roles import Role
from physmark._audit.logs.stamps import Stamps
from physmark._audit.logs.table import chunk_rows

# A stamp is spooled as two numbers, ahead of the row's signals.
STAMP_WIDTH = 2


class Spool:
    """Rows of `width` numbers, which replace whatever the file held."""

    def __init__(self, file: IO[bytes], width: int) -> None:
        self.rows = 0
        self.width = width
        self._file = file
        file.seek(0)

    def append(self, rows: NDArray[np.float64]) -> None:
        """Add rows. None may be added once reading has begun."""
        self._file.write(np.ascontiguousarray(rows).data)
        self.rows += len(rows)

    def read(self, start: int, count: int) -> NDArray[np.float64]:
        """Return `count` rows from `start` on."""
        row_bytes = self.width * np.dtype(np.float64).itemsize
        self._file.seek(start * row_bytes)
        return np.frombuffer(self._file.read(count * row_bytes)).reshape(-1, self.width)

    def blocks(self, backwards: bool = False) -> Iterator[NDArray[np.float64]]:
        """Yield all rows, in blocks that are cut alike whichever way the file runs."""
        size = chunk_rows(self.width)
        for done in range(0, self.rows, size):
            count = min(size, self.rows - done)
            if backwards:
                yield self.read(self.rows - done - count, count)[::-1]
            else:
                yield self.read(done, count)


@dataclass(frozen=True)
class Signal:
    """One column of a record, and the number of rows in which it has no value."""

    name: str
    role: Role
    missing: int


@dataclass(frozen=True)
class Record:
    """A log's rows, in the file's order: a stamp and then the signals, in the order of `Role`."""

    signals: list[Signal]
    # None if the log has no clock.
    stamps: Stamps | None
    notes: list[str]
    spool: Spool
    # The spool's columns that make a row. The rest are clocks that were not used.
    fields: Sequence[int]

    @property
    def rows(self) -> int:
        return self.spool.rows

    def columns(self, role: Role) -> slice:
        """Return where a role's signals lie among all."""
        roles = [signal.role for signal in self.signals]
        start = roles.index(role) if role in roles else 0
        return slice(start, start + roles.count(role))

    def blocks(self, backwards: bool = False) -> Iterator[NDArray[np.float64]]:
        """Yield all rows, a block at a time."""
        for block in self.spool.blocks(backwards):
            yield block if len(self.fields) == self.spool.width else block[:, self.fields]

    def timestamp(self, row: int) -> str | float | None:
        """Return the stamp of a data row, or None if it has none."""
        if self.stamps is None:
            return None
        return self.stamps.describe(self.spool.read(row, 1)[0, self.fields[:STAMP_WIDTH]])
