"""Reads the chosen columns of a log once, and keeps them as numbers in a temporary file.

The audit needs the excitation's mean and the direction of time before its first step, and may
have to play the rows backwards. A spool gives it that in flat memory, parsing the text only once.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np
from numpy.typing import NDArray

from physmark._audit.logs.cells import NumberColumn, convert_columns
from physmark._audit.logs.choice import Choice
from physmark._audit.logs.clocks import Clock, Evidence, pick_clock
from physmark._audit.logs.columns import label
from physmark._audit.logs.stamps import Stamps
from physmark._audit.logs.table import NO_ROWS, Cells, Format, Table, chunk_rows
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
        self._candidates = [
            table.stamps or Stamps.of(table, c.columns, form) for c in choice.clocks
        ]
        self._table = table
        self._spool = spool
        # A spooled row has each candidate's stamp, then the signals. These fields are read back.
        self._first_signal = STAMP_WIDTH * max(len(choice.clocks), 1)
        self._width = self._first_signal + len(self.columns)
        self._fields = [*range(STAMP_WIDTH), *range(self._first_signal, self._width)]

    def load(self, progress: Callable[[float], None]) -> None:
        """Read the whole table into the spool, reporting the share done."""
        signals, clocks = self.choice.watermark + self.choice.outputs, self.choice.clocks
        indices = list(dict.fromkeys(signals + [i for clock in clocks for i in clock.columns]))
        for cells, done in self._table.read(indices):
            block = np.zeros((len(cells[0]), self._width))
            starts = range(0, self._first_signal, STAMP_WIDTH)
            for clock, stamps, at in zip(clocks, self._candidates, starts, strict=False):
                time = [cells[indices.index(index)] for index in clock.columns]
                block[:, at : at + STAMP_WIDTH] = self._pairs(clock, stamps, time)
            numbers = convert_columns(
                self.columns, cells[: len(signals)], self.rows, self._table.comma_separated
            )
            for index, values in enumerate(numbers, self._first_signal):
                block[:, index] = values
            self._spool.write(block.tobytes())
            self.rows += len(block)
            progress(done)
        if self.rows == 0:
            raise ValueError(NO_ROWS)
        self.notes += self._table.notes
        for index, column in zip(signals, self.columns, strict=True):
            self._review(column, index in self.choice.by_pattern)
        self._settle_clock()

    def _pairs(self, clock: Clock, stamps: Stamps, time: list[Cells]) -> NDArray[np.float64]:
        if self._table.stamps:
            return stamps.pairs(np.asarray(time[0]))
        try:
            return stamps.convert(time, self.rows)
        except ValueError:
            if clock.evidence is not Evidence.PACE:
                raise
            # Nobody asked for this column, so it must not stop the audit.
            return np.tile([0.0, np.nan], (len(time[0]), 1))

    def _settle_clock(self) -> None:
        clocks = self.choice.clocks
        notes = [[] if self._table.stamps else stamps.settle() for stamps in self._candidates]
        picked = pick_clock(clocks, self._intervals)
        if picked is None:
            names = (stamps.name for stamps in self._candidates)
            self.notes += [f"Column {name!r} does not advance like a clock." for name in names]
            return
        self._use_stamps(picked)
        self.stamps = self._candidates[picked]
        self.notes += notes[picked]
        if clocks[picked].evidence is Evidence.PACE:
            self.notes.append(
                f"Column {self.stamps.name!r} rises steadily, and was taken as the clock; --time "
                "or --no-time overrides this."
            )
        self._drop_output(clocks[picked].columns[0])

    def _drop_output(self, index: int) -> None:
        outputs = self.choice.outputs
        if index in outputs and len(outputs) > 1:
            position = len(self.choice.watermark) + outputs.index(index)
            del self.columns[position], self._fields[STAMP_WIDTH + position]
            self.choice = dataclasses.replace(
                self.choice, outputs=[i for i in outputs if i != index]
            )

    def _use_stamps(self, candidate: int) -> None:
        self._fields[:STAMP_WIDTH] = range(STAMP_WIDTH * candidate, STAMP_WIDTH * (candidate + 1))

    def _intervals(self, candidate: int) -> Iterator[NDArray[np.float64]]:
        self._use_stamps(candidate)
        last = np.empty(0)
        for block in self.blocks():
            times = self._candidates[candidate].seconds(block[:, :STAMP_WIDTH])
            times = np.append(last, times[np.isfinite(times)])
            last = times[-1:]
            yield np.diff(times)

    def replace(self, rows: NDArray[np.float64]) -> None:
        """Put other rows of stamps and signals in the place of the file's."""
        self._spool.seek(0)
        self._spool.write(np.ascontiguousarray(rows).data)
        self.rows, self._width = rows.shape
        self._fields = list(range(self._width))
        for column, values in zip(self.columns, rows[:, STAMP_WIDTH:].T, strict=True):
            column.missing = int(np.isnan(values).sum())

    def _review(self, column: NumberColumn, by_pattern: bool) -> None:
        if column.unit:
            self.notes.append(f"Column {column.name!r} was read without its unit, {column.unit!r}.")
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
        rows = np.frombuffer(self._spool.read(count * row_bytes)).reshape(-1, self._width)
        return rows if len(self._fields) == self._width else rows[:, self._fields]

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
