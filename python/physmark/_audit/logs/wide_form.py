"""Reads the chosen columns of a table that has a column for each signal."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import IO

import numpy as np
from numpy.typing import NDArray

from physmark._audit.logs.cells import NumberColumn, convert_columns
from physmark._audit.logs.choice import Choice
from physmark._audit.logs.clocks import Evidence, pick_clock
from physmark._audit.logs.columns import label
from physmark._audit.logs.record import STAMP_WIDTH, Record, Signal, Spool
from physmark._audit.logs.roles import Role
from physmark._audit.logs.samples import Samples, Series, require_room
from physmark._audit.logs.spacing import spacing_of
from physmark._audit.logs.staggered import split_staggered
from physmark._audit.logs.stamps import Stamps
from physmark._audit.logs.table import NO_ROWS, Cells, Format, Table
from physmark._text import counted

# Stamps of one row that are within this many periods of each other are those of one scan.
_SAME_SCAN_PERIODS = 0.25


def _stamp_fields(clock: int) -> range:
    return range(STAMP_WIDTH * clock, STAMP_WIDTH * (clock + 1))


class _Columns:
    """The chosen columns as numbers. A spooled row has each clock's stamp, then the signals."""

    def __init__(self, table: Table, choice: Choice, form: Format, file: IO[bytes]) -> None:
        self._table, self._choice = table, choice
        self._notes: list[str] = []
        self._numbers = {
            i: NumberColumn(label(i, table.names), form.decimal) for i in choice.signals
        }
        self._stamps = [Stamps.of(table, clock.columns, form) for clock in choice.clocks]
        self._first_signal = STAMP_WIDTH * max(len(choice.clocks), 1)
        self._field_of = {i: field for field, i in enumerate(choice.signals, self._first_signal)}
        self._spool = Spool(file, self._first_signal + len(choice.signals))

    def load(self, progress: Callable[[float], None]) -> None:
        """Read the whole table into the spool, reporting the share done."""
        signals, clocks = list(self._choice.signals), self._choice.clocks
        indices = list(dict.fromkeys(signals + [i for clock in clocks for i in clock.columns]))
        columns = list(self._numbers.values())
        for cells, done in self._table.read(indices):
            block = np.zeros((len(cells[0]), self._spool.width))
            for place, clock in enumerate(clocks):
                time = [cells[indices.index(index)] for index in clock.columns]
                block[:, _stamp_fields(place)] = self._pairs(place, time)
            numbers = convert_columns(
                columns, cells[: len(signals)], self._spool.rows, self._table.comma_separated
            )
            for field, values in enumerate(numbers, self._first_signal):
                block[:, field] = values
            self._spool.append(block)
            progress(done)
        if self._spool.rows == 0:
            raise ValueError(NO_ROWS)
        self._notes += self._table.notes
        for index, column in self._numbers.items():
            self._review(column, index in self._choice.by_pattern)

    def _pairs(self, clock: int, time: list[Cells]) -> NDArray[np.float64]:
        try:
            return self._stamps[clock].convert(time, self._spool.rows)
        except ValueError:
            if self._choice.clocks[clock].evidence is not Evidence.PACE:
                raise
            # Nobody asked for this column, so it must not stop the audit.
            return np.tile([0.0, np.nan], (len(time[0]), 1))

    def _review(self, column: NumberColumn, by_pattern: bool) -> None:
        if column.unit:
            self._notes.append(
                f"Column {column.name!r} was read without its unit, {column.unit!r}."
            )
        if column.first_missing is None:
            return
        row, cell = column.first_text or column.first_missing
        if column.first_text and column.missing == self._spool.rows and not by_pattern:
            raise ValueError(
                f"Column {column.name!r} holds text, such as {cell[:40]!r} in row {row}, "
                "but must hold numbers."
            )
        self._notes.append(
            f"Column {column.name!r} has {counted(column.missing, 'cell')} with no number, "
            f"such as {cell[:40]!r} in row {row}."
        )

    def _seconds(self, clock: int, block: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._stamps[clock].seconds(block[:, _stamp_fields(clock)])

    def _intervals(self, clock: int) -> Iterator[NDArray[np.float64]]:
        last = np.empty(0)
        for block in self._spool.blocks():
            times = self._seconds(clock, block)
            times = np.append(last, times[np.isfinite(times)])
            last = times[-1:]
            yield np.diff(times)

    def record(self) -> Record:
        """Return the file's rows, with the likeliest clock that the whole log bears out."""
        clocks, roles = self._choice.clocks, dict(self._choice.signals)
        remarks = [stamps.settle() for stamps in self._stamps]
        picked = pick_clock(clocks, self._intervals)
        if picked is None:
            notes = [f"Column {s.name!r} does not advance like a clock." for s in self._stamps]
        else:
            notes, column = remarks[picked], clocks[picked].columns[0]
            if clocks[picked].evidence is Evidence.PACE:
                notes.append(
                    f"Column {self._stamps[picked].name!r} rises steadily, and was taken as the "
                    "clock; --time or --no-time overrides this."
                )
            if list(roles.values()).count(Role.OUTPUT) > 1 and roles.get(column) is Role.OUTPUT:
                del roles[column]
        return Record(
            [
                Signal(self._numbers[i].name, role, self._numbers[i].missing)
                for i, role in roles.items()
            ],
            None if picked is None else self._stamps[picked],
            self._notes + notes,
            self._spool,
            [*_stamp_fields(picked or 0), *(self._field_of[index] for index in roles)],
        )

    def _own_times(self, block: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return each signal's time in each row, in the time zone of the first clock."""
        times = [
            self._seconds(clock, block) - stamps.seconds_ahead_of(self._stamps[0])
            for clock, stamps in enumerate(self._stamps)
        ]
        return np.column_stack([times[clock] for clock in self._choice.clock_of.values()])

    def clocks_agree(self) -> bool:
        """Tell whether each row is one scan, with a value or a stamp of the signals in it."""
        tolerance = None
        for block in self._spool.blocks():
            times, known = self._own_times(block), np.isfinite(block[:, self._first_signal :])
            if tolerance is None:
                spacing = spacing_of(times[np.isfinite(times[:, 0]), 0])
                tolerance = _SAME_SCAN_PERIODS * spacing.period if spacing else 0.0
            stamped = np.isfinite(times)
            apart = known & stamped & ~(np.abs(times - times[:, :1]) <= tolerance)
            if apart.any() or not (known | stamped).any(axis=1).all():
                return False
        return True

    def samples(self, notes: list[str]) -> Samples:
        """Return each signal with the times of its own clock."""
        parts: list[list[NDArray[np.float64]]] = [[] for _ in self._numbers]
        kept = untimed = 0
        for block in self._spool.blocks():
            times, values = self._own_times(block), block[:, self._first_signal :]
            stamped = np.isfinite(times)
            kept += int(stamped.sum())
            untimed += int(np.sum(~stamped & np.isfinite(values)))
            require_room(kept)
            for place, part in enumerate(parts):
                part.append(np.vstack([times[:, place], values[:, place]])[:, stamped[:, place]])
        series = [
            Series(self._numbers[index].name, role, *np.hstack(parts.pop(0)))
            for index, role in self._choice.signals.items()
        ]
        clocks = ", ".join(repr(stamps.name) for stamps in self._stamps)
        notes = [*notes, f"The signals do not share their rows. Each has its time in: {clocks}."]
        if untimed:
            notes.append(f"Left out {counted(untimed, 'value')} with no time.")
        return Samples(series, self._stamps[0], notes)


def read_wide_form(
    table: Table, choice: Choice, form: Format, file: IO[bytes], progress: Callable[[float], None]
) -> Record | Samples:
    """Return the table's rows, spooled in `file`, or its signals if they do not share rows."""
    columns = _Columns(table, choice, form, file)
    columns.load(progress)
    record = columns.record()
    if choice.clock_of and not columns.clocks_agree():
        return columns.samples(record.notes)
    return split_staggered(record) or record
