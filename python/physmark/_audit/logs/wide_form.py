"""Reads the chosen columns of a table that has a column for each signal."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import IO

import numpy as np

from physmark._arguments import Array
from physmark._audit.logs.cells import NumberColumn, convert_columns
from physmark._audit.logs.choice import Choice
from physmark._audit.logs.clocks import Evidence, pick_clock
from physmark._audit.logs.columns import label
from physmark._audit.logs.record import STAMP_WIDTH, Record, Signal
from physmark._audit.logs.roles import Role
from physmark._audit.logs.spacing import spacing_of, strays
from physmark._audit.logs.stamps import Stamps
from physmark._audit.logs.table import NO_ROWS, Cells, Table, chunk_rows
from physmark._audit.logs.time_base import MAX_VALUES, Series, on_one_time_base, require_room

# Stamps of one row that are within this many periods of each other are those of one scan.
_SAME_SCAN_PERIODS = 0.25
# A column is staggered if this share of its values is followed by an empty cell. An outage, however
# long, has only one such value.
_ISOLATED_SHARE = 0.15


def _is_staggered(record: Record) -> bool:
    """Tell whether the signals have their values in different rows, and stamps to pair them by."""
    if not any(signal.missing for signal in record.signals):
        return False
    inputs, outputs = record.columns(Role.WATERMARK), record.columns(Role.OUTPUT)
    isolated, complete, timed = np.zeros(len(record.signals)), 0, 0
    for block in record.blocks():
        present = np.isfinite(block[:, STAMP_WIDTH:])
        isolated += np.sum(present[:-1] & ~present[1:], axis=0)
        complete += int(np.sum(present[:, inputs].all(1) & present[:, outputs].any(1)))
        timed += int(present[np.isfinite(block[:, 1])].sum())
    counts = np.array([record.rows - signal.missing for signal in record.signals])
    # A log that is too long to align is still audited as it stands, if most of its rows allow it.
    too_long = counts.sum() > MAX_VALUES and 2 * complete > record.rows
    if counts[outputs].max() <= 2 or too_long or 2 * timed < counts.sum():
        return False
    sparse = (isolated > _ISOLATED_SHARE * counts) & (counts > 2)
    return bool(sparse[inputs].any() or sparse[outputs][counts[outputs].argmax()])


def _clocks_agree(blocks: Iterable[Sequence[Array]]) -> bool:
    """Tell whether each row of the signals' times and values is one scan."""
    tolerance = None
    for times, values in blocks:
        if tolerance is None:
            spacing = spacing_of(times[:, 0])
            tolerance = _SAME_SCAN_PERIODS * spacing.period if spacing else 0.0
        known, stamped = np.isfinite(values), np.isfinite(times)
        apart = known & stamped & ~(np.abs(times - times[:, :1]) <= tolerance)
        if apart.any() or not (known | stamped).any(axis=1).all():
            return False
    return True


class WideForm:
    """A table's chosen columns. A raw row has each clock's stamp, and then the signals."""

    def __init__(self, table: Table, choice: Choice) -> None:
        self.roles = tuple(choice.signals.values())
        self._table, self._choice = table, choice
        names, form = table.names, table.form
        self._numbers = {i: NumberColumn(label([i], names), form.decimal) for i in choice.signals}
        self._stamps = [Stamps(label(clock.columns, names), form) for clock in choice.clocks]
        self._first_signal = STAMP_WIDTH * max(len(choice.clocks), 1)

    def read(self, file: IO[bytes], progress: Callable[[float], object]) -> Record:
        """Put the rows in `file`, on one time base if they were not, reporting the share read."""
        raw = Record(file, self._first_signal + len(self.roles))
        self._load(raw, progress)
        record = self._with_clock(raw)
        if record.stamps is None:
            return record
        if self._choice.clock_of and not _clocks_agree(self._timed(raw)):
            clocks = ", ".join(repr(stamps.name) for stamps in self._stamps)
            note, filed = f"The signals do not share their rows. Their times are in {clocks}.", None
        elif _is_staggered(record):
            note = f"The file's {raw.rows:,} rows have their values in different columns by turns."
            filed = record
        else:
            return record
        parts: list[list[Array]] = [[] for _ in record.signals]
        kept = 0
        for times, values in self._timed(raw if filed is None else record):
            # Where the columns take turns, an empty cell is no sample.
            samples = np.isfinite(values) | (np.isfinite(times) & (filed is None))
            require_room(kept := kept + int(samples.sum()))
            for part, *columns, rows in zip(parts, times.T, values.T, samples.T, strict=True):
                part.append(np.vstack(columns)[:, rows])
        series = [Series(each.name, each.role, *np.hstack(parts.pop(0))) for each in record.signals]
        return on_one_time_base(series, record.stamps, [*record.notes, note], file, filed)

    def _load(self, raw: Record, progress: Callable[[float], object]) -> None:
        signals, numbers = list(self._numbers), list(self._numbers.values())
        clocks = [clock.columns for clock in self._choice.clocks]
        indices = list(dict.fromkeys(signals + [index for clock in clocks for index in clock]))
        for cells, done in self._table.read(indices):
            block = np.zeros((len(cells[0]), raw.width))
            for place, clock in enumerate(clocks):
                time = [cells[indices.index(index)] for index in clock]
                block[:, STAMP_WIDTH * place :][:, :STAMP_WIDTH] = self._pairs(
                    place, time, raw.rows
                )
            chunk, points = cells[: len(signals)], self._table.comma_separated
            block.T[self._first_signal :] = convert_columns(numbers, chunk, raw.rows, points)
            raw.write(raw.rows, block)
            progress(done)
        if raw.rows == 0:
            raise ValueError(NO_ROWS)
        raw.notes += self._table.notes
        for index, column in self._numbers.items():
            if column.text and column.missing == raw.rows and index not in self._choice.by_pattern:
                raise ValueError(
                    f"Column {column.name!r} holds text, such as {column.example!r} in row "
                    f"{column.row}, but must hold numbers."
                )
            raw.notes += column.notes("Column", with_row=True)

    def _pairs(self, clock: int, time: list[Cells], first_row: int) -> Array:
        try:
            return self._stamps[clock].convert(time, first_row)
        except ValueError:
            if self._choice.clocks[clock].evidence is not Evidence.PACE:
                raise
            return np.array([0.0, np.nan])  # nobody asked for this column, so it stops no audit

    def _times(self, clock: int, block: Array) -> Array:
        return self._stamps[clock].seconds(block[:, STAMP_WIDTH * clock :])

    def _with_clock(self, raw: Record) -> Record:
        """Return the rows with the likeliest clock that the whole log bears out."""
        clocks, roles = self._choice.clocks, dict(self._choice.signals)
        remarks = [stamps.settle() for stamps in self._stamps]
        for start in range(0, raw.rows, size := chunk_rows(raw.width)):
            block = raw.read(start, size + 2).copy()  # with the neighbours of its last row
            for at in range(len(clocks)):
                if len(rows := strays(self._times(at, block))):
                    block[rows, STAMP_WIDTH * at + 1] = np.nan
                    raw.write(start, block)
        picked = pick_clock(clocks, lambda at: (self._times(at, block) for block in raw.blocks()))
        if picked is None:
            stamps, hint = None, "--time-format can say how stamps are written"
            notes = [
                f"Column {s.name!r} does not advance like a clock; {hint}." for s in self._stamps
            ]
        else:
            stamps, notes, column = self._stamps[picked], remarks[picked], clocks[picked].columns[0]
            if clocks[picked].evidence is Evidence.PACE:
                notes.append(
                    f"Column {stamps.name!r} rises steadily, and was taken as the clock; --time "
                    "or --no-time overrides this."
                )
            if self.roles.count(Role.OUTPUT) > 1 and roles.get(column) is Role.OUTPUT:
                del roles[column]
        signals = [
            Signal(c.name, roles[i], c.missing) for i, c in self._numbers.items() if i in roles
        ]
        fields = [STAMP_WIDTH * (picked or 0) + field for field in range(STAMP_WIDTH)]
        fields += [field for field, i in enumerate(self._numbers, self._first_signal) if i in roles]
        return replace(raw, signals=signals, stamps=stamps, notes=raw.notes + notes, fields=fields)

    def _timed(self, record: Record) -> Iterator[Sequence[Array]]:
        """Yield each signal's time and value: by the record's clock, or else by its own."""
        offsets = np.array([stamps.offset for stamps in self._stamps], float)
        ahead = np.nan_to_num(offsets - offsets[0])  # of the first clock's time zone
        for block in record.blocks():
            own = (self._times(at, block) - ahead[at] for at in self._choice.clock_of.values())
            times = (
                [record.stamps.seconds(block)] * len(record.signals) if record.stamps else [*own]
            )
            yield np.column_stack(times), block[:, -len(times) :]
