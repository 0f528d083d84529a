"""Finds the table among a sheet's or a text file's rows: its header, its data, and the rest."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

from physmark._audit.logs.cells import is_no_value, is_number
from physmark._audit.logs.columns import Selector, fold, share_matched
from physmark._audit.logs.stamps import is_stamp
from physmark._audit.logs.table import Cells, Table, chunk_rows
from physmark._text import counted

Row: TypeAlias = list[Any]

# The most rows that totals and closing remarks are taken to fill.
_FOOTER_ROWS = 10
_SUMMARY = re.compile(
    r"((grand )?totals?|sum(me)?|gesamt|average|avg|mean|min(imum)?|max(imum)?|count|std ?dev)\W*"
)


def _texts(row: Row) -> list[str]:
    return [str(cell).strip() for cell in row]


def _is_value(cell: object) -> bool:
    return is_number(cell) or is_stamp(cell)


def find_header(head: Sequence[Row], selectors: Sequence[Selector]) -> tuple[int, float]:
    """Return the index of the row that names the columns, and the share of `selectors` it has.

    The user's own names tell the header from a title, export details or a row of units.
    """
    best, best_score = 0, (-1.0, 0)
    data_since_best = False
    for index, row in enumerate(head):
        names = _texts(row)
        values = sum(map(_is_value, names))
        words = sum(not is_no_value(name) for name in names) - values
        if best_score[0] == 1 and values > words:
            break
        score = (share_matched(selectors, names), words - values)
        # Of two rows that hold every name, the one next to the data is the header.
        if score > best_score or (score == best_score and score[0] == 1 and not data_since_best):
            best, best_score, data_since_best = index, score, False
        data_since_best |= values > 0
    return best, best_score[0]


def _is_remark(row: Row, value_columns: Sequence[int]) -> bool:
    """Tell whether a row has words, such as units, where the data rows have values."""
    cells = [str(row[index]).strip() for index in value_columns if index < len(row)]
    # A unit can be "1"; an outage can fill a data row with "Bad".
    if any(_is_value(cell) and cell != "1" for cell in cells):
        return False
    dashes = set(cells) - {""} == {"-"}
    return dashes or not all(is_no_value(cell) or cell == "1" for cell in cells)


def _is_summary(row: Row, value_columns: Sequence[int]) -> bool:
    """Tell whether a row is labelled as totals or limits, rather than being a sample."""
    index, text = next((index, text) for index, text in enumerate(_texts(row)) if text)
    return index in value_columns and bool(_SUMMARY.fullmatch(fold(text)))


class _Body:
    """The data rows below a header."""

    def __init__(self, names: list[str], rows: Iterator[Row]) -> None:
        self.notes: list[str] = []
        self._names = names
        self._rows = rows
        self._not_data = {"", *names}
        self._count = 0
        self._short_rows = 0
        self._repeated_headers = 0
        self.first = self._next_chunk() or []
        sample = self.first[-_FOOTER_ROWS * 4 :]
        self._value_columns = [
            index
            for index in range(len(names))
            if 2 * sum(_is_value(row[index]) for row in sample) > len(sample)
        ]
        self._strip(self.first, 0, "below the header")

    def _strip(self, rows: list[Row], end: int, where: str) -> None:
        """Remove from one end of `rows` those that describe the data, rather than being data."""
        columns = self._value_columns
        removed: list[str] = []
        while rows and len(removed) < _FOOTER_ROWS:
            if not (_is_remark(rows[end], columns) or _is_summary(rows[end], columns)):
                break
            removed.append(next(filter(None, _texts(rows.pop(end)))))
        if removed:
            self._count -= len(removed)
            self.notes.append(
                f"Left out {counted(len(removed), 'row')} of labels {where}, "
                f"starting {removed[end][:40]!r}."
            )

    def _next_chunk(self) -> list[Row] | None:
        width = len(self._names)
        kept: list[Row] = []
        while not kept:
            rows = list(itertools.islice(self._rows, chunk_rows(width)))
            if not rows:
                return None
            for row in rows:
                usual = len(row) == width and str(row[0]).strip() not in self._not_data
                if usual or self._repair(row, self._count + len(kept)):
                    kept.append(row)
        self._count += len(kept)
        return kept

    def _repair(self, row: Row, number: int) -> bool:
        """Bring an unusual row to the header's width; return False if it is not data."""
        width, texts = len(self._names), _texts(row)
        if not any(texts):
            return False
        if any(texts[width:]):
            raise ValueError(
                f"Data row {number}, starting {texts[0][:40]!r}, has {len(row)} fields, but the "
                f"header has {width}; a value that holds the separator must be in quotes."
            )
        if set(texts) - {""} == self._not_data - {""}:
            if list(filter(None, texts)) != list(filter(None, self._names)):
                raise ValueError(
                    f"A second header before data row {number} has the columns in another "
                    "order; split the file there."
                )
            self._repeated_headers += 1
            return False
        self._short_rows += any(self._names[len(row) :])
        row[:] = row[:width] + [""] * (width - len(row))
        return True

    def chunks(self) -> Iterator[list[Row]]:
        """Yield the data rows, holding back the last few until it is clear that more follow."""
        rows = self.first
        while (following := self._next_chunk()) is not None:
            yield rows[:-_FOOTER_ROWS]
            rows = rows[-_FOOTER_ROWS:] + following
        self._strip(rows, -1, "below the data")
        yield rows
        if self._repeated_headers:
            self.notes.append(f"Left out {counted(self._repeated_headers, 'repeated header')}.")
        if self._short_rows:
            self.notes.append(f"Found {counted(self._short_rows, 'row')} with too few fields.")


def table_from_rows(header: Row, rows: Iterator[Row], progress: Callable[[], float]) -> Table:
    """Make a table of the rows that follow `header`."""
    names = _texts(header)
    if not any(names):
        raise ValueError("The log is empty, but a header and rows of data are needed.")
    body = _Body(names, rows)

    def read(indices: Sequence[int]) -> Iterator[tuple[list[Cells], float]]:
        for chunk in filter(None, body.chunks()):
            yield [[row[index] for row in chunk] for index in indices], progress()

    head: list[Cells] = [[row[index] for row in body.first[:50]] for index in range(len(names))]
    return Table(names, head, read, body.notes)
