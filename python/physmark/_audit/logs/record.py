"""Reads the chosen columns of a log once, and keeps them as numbers in a temporary file.

The audit needs the excitation's mean and the direction of time before its first step, and may
have to play the rows backwards. A spool gives it that in flat memory, parsing the text only once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import IO

import numpy as np
from numpy.typing import NDArray

from physmark._audit.logs.cells import NumberColumn, settle_marks
from physmark._audit.logs.choice import Choice
from physmark._audit.logs.columns import label
from physmark._audit.logs.stamps import Stamps
from physmark._audit.logs.table import Format, Table, chunk_rows
from physmark._text import counted

# A stamp is spooled as two numbers, ahead of the row's signals.
STAMP_WIDTH = 2


class Record:
    """A log's stamps, watermark and readings, in the file's order and in that column order."""

    def __init__(self, table: Table, choice: Choice, form: Format, spool: IO[bytes]) -> None:
        self.choice = choice
        self.rows = 0
        self.notes: list[str] = []
        self.columns = [
            NumberColumn(label(index, table.names), form.decimal)
            for index in choice.watermark + choice.outputs
        ]
        self.stamps: Stamps | None = None
        if choice.time:
            name = " ".join(label(index, table.names) for index in choice.time)
            self.stamps = Stamps(name, [table.head[index] for index in choice.time], form)
        self._table = table
        self._spool = spool
        self._width = STAMP_WIDTH + len(self.columns)

    def load(self, progress: Callable[[float], None]) -> None:
        """Read the whole table into the spool, reporting the share done."""
        indices = self.choice.watermark + self.choice.outputs
        for cells, done in self._table.read(indices + self.choice.time):
            signals, time = cells[: len(indices)], cells[len(indices) :]
            settle_marks(self.columns, signals, self.rows, self._table.comma_separated)
            block = np.zeros((len(signals[0]), self._width))
            if self.stamps is not None:
                block[:, :STAMP_WIDTH] = self.stamps.convert(time, self.rows)
            for index, column in enumerate(self.columns):
                block[:, STAMP_WIDTH + index] = column.convert(signals[index], self.rows)
            self._spool.write(block.tobytes())
            self.rows += len(block)
            progress(done)
        if self.rows == 0:
            raise ValueError("The log has no rows of data, but an audit needs some hundreds.")
        self.notes += self._table.notes
        if self.stamps is not None:
            self.notes += self.stamps.settle()
        for index, column in zip(indices, self.columns, strict=True):
            self._review(column, index in self.choice.by_pattern)

    def _review(self, column: NumberColumn, by_pattern: bool) -> None:
        if column.first_missing is None:
            return
        row, cell = column.first_text or column.first_missing
        if column.first_text and column.missing == self.rows and not by_pattern:
            raise ValueError(
                f"Column {column.name!r} holds text, such as {cell[:40]!r} in row {row}, "
                "but must hold numbers."
            )
        self.notes.append(
            f"Column {column.name!r} has {counted(column.missing, 'cell')} with no number, "
            f"such as {cell[:40]!r} in row {row}."
        )

    def _read(self, start: int, count: int) -> NDArray[np.float64]:
        row_bytes = self._width * np.dtype(np.float64).itemsize
        self._spool.seek(start * row_bytes)
        return np.frombuffer(self._spool.read(count * row_bytes)).reshape(-1, self._width)

    def blocks(self, backwards: bool = False) -> Iterator[NDArray[np.float64]]:
        """Yield all rows, in blocks that are cut alike whichever way the file runs."""
        size = chunk_rows(self._width)
        for done in range(0, self.rows, size):
            count = min(size, self.rows - done)
            if backwards:
                yield self._read(self.rows - done - count, count)[::-1]
            else:
                yield self._read(done, count)

    def timestamp(self, row: int) -> str | float | None:
        """Return the stamp of a data row, or None if it has none."""
        if self.stamps is None:
            return None
        return self.stamps.describe(self._read(row, 1)[0, :STAMP_WIDTH])
