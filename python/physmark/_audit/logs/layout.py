"""Tells the data below a header from units, comments, totals and repeated headers."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

from physmark._audit.logs.cells import is_no_value
from physmark._audit.logs.columns import fold
from physmark._audit.logs.header import (
    COMMENT_STARTS,
    Header,
    is_comment,
    names_in,
    texts,
    value_columns,
)
from physmark._audit.logs.stamp_text import is_value
from physmark._audit.logs.table import (
    FOOTER_ROWS,
    HEAD_ROWS,
    ArrowText,
    Cells,
    Row,
    Table,
    chunk_rows,
)
from physmark._extras import require
from physmark._text import counted

# Given column indices and a test, returns those columns of many rows at once, or None.
BlockReader: TypeAlias = Callable[
    [Sequence[int], Callable[[dict[int, Any]], bool]], dict[int, Any] | None
]

_SUMMARY = re.compile(
    r"((grand )?totals?|sum(me)?|gesamt|average|avg|mean|min(imum)?|max(imum)?|count|std ?dev)\W*"
)


def _is_remark(row: Row, columns: Sequence[int]) -> bool:
    """Tell whether a row has words, such as units, where the data rows have values."""
    cells = [str(row[index]).strip() for index in columns if index < len(row)]
    # A unit can be "1"; an outage can fill a data row with "Bad".
    if any(is_value(cell) and cell != "1" for cell in cells):
        return False
    dashes = set("".join(cells)) == {"-"}
    return dashes or not all(is_no_value(cell) or cell == "1" for cell in cells)


def _is_summary(row: Row, columns: Sequence[int]) -> bool:
    """Tell whether a row is labelled as totals or limits, rather than being a sample."""
    index, text = next((index, text) for index, text in enumerate(texts(row)) if text)
    return index in columns and bool(_SUMMARY.fullmatch(fold(text)))


class _Body:
    """The data rows below a header."""

    def __init__(self, header: Header, rows: Iterator[Row]) -> None:
        self.notes: list[str] = []
        self._names = header.names
        self._comment_starts = COMMENT_STARTS if header.comments else ()
        self._rows = rows
        self._not_data = {"", *header.names}
        self._count = 0
        self._short_rows = 0
        self._repeated_headers = 0
        self._comments = 0
        # The column in which an empty cell or a name marks a row as needing a closer look.
        self._key = 0
        self.first = self._next_chunk(HEAD_ROWS + FOOTER_ROWS) or []
        self._value_columns = value_columns(self.first)
        self._key = next(iter(self._value_columns), 0)
        self._strip(self.first, 0, "below the header")

    def _strip(self, rows: list[Row], end: int, where: str) -> None:
        """Remove from one end of `rows` those that describe the data, rather than being data."""
        columns = self._value_columns
        removed: list[str] = []
        while rows and len(removed) < FOOTER_ROWS:
            if not (_is_remark(rows[end], columns) or _is_summary(rows[end], columns)):
                break
            removed.append(next(filter(None, texts(rows.pop(end)))))
        if removed:
            self._count -= len(removed)
            self.notes.append(
                f"Left out {counted(len(removed), 'row')} of labels {where}, "
                f"starting {removed[end][:40]!r}."
            )

    def _next_chunk(self, size: int) -> list[Row] | None:
        width = len(self._names)
        kept: list[Row] = []
        while not kept:
            rows = list(itertools.islice(self._rows, size))
            if not rows:
                return None
            for row in rows:
                usual = (
                    len(row) == width
                    and str(row[self._key]).strip() not in self._not_data
                    and not str(row[0]).startswith(self._comment_starts)
                )
                if usual or self._repair(row, self._count + len(kept)):
                    kept.append(row)
        self._count += len(kept)
        return kept

    def _repair(self, row: Row, number: int) -> bool:
        """Bring an unusual row to the header's width; return False if it is not data."""
        width, cells = len(self._names), texts(row)
        if not any(cells):
            return False
        names = list(filter(None, cells if cells[0] in self._not_data else names_in(row)))
        if set(names) == self._not_data - {""}:
            if names != list(filter(None, self._names)):
                raise ValueError(
                    f"A second header before data row {number} has the columns in another "
                    "order; split the file there."
                )
            self._repeated_headers += 1
            return False
        if self._comment_starts and is_comment(row):
            self._comments += 1
            return False
        if any(cells[width:]):
            raise ValueError(
                f"Data row {number}, starting {cells[0][:40]!r}, has {len(row)} fields, but the "
                f"header has {width}; a value that holds the separator must be in quotes."
            )
        self._short_rows += any(self._names[len(row) :])
        row[:] = row[:width] + [""] * (width - len(row))
        return True

    def _are_usual(self, columns: dict[int, Any]) -> bool:
        """Tell whether every row of a block would pass `_next_chunk` without a closer look."""
        pyarrow, compute = require("pyarrow"), require("pyarrow.compute")
        odd = [compute.is_in(columns[self._key], pyarrow.array(sorted(self._not_data)))]
        odd += [compute.starts_with(columns[0], start) for start in self._comment_starts]
        return len(columns[0]) > 0 and not any(compute.any(rows).as_py() for rows in odd)

    def chunks(self, indices: Sequence[int], blocks: BlockReader | None) -> Iterator[list[Cells]]:
        """Yield these columns. The last few rows wait until it is clear that more follow."""

        def columns(rows: list[Row]) -> list[Cells]:
            return [[row[index] for row in rows] for index in indices]

        size = chunk_rows(len(self._names))
        # The first chunk settles the decimal marks, so it is a full one.
        rows = self.first + (self._next_chunk(size) or [])
        while True:
            block = blocks([0, self._key, *indices], self._are_usual) if blocks else None
            if block is not None:
                yield columns(rows)
                yield [ArrowText(block[index]) for index in indices]
                rows, self._count = [], self._count + len(block[0])
            elif (following := self._next_chunk(size)) is not None:
                yield columns(rows[:-FOOTER_ROWS])
                rows = rows[-FOOTER_ROWS:] + following
            else:
                break
        self._strip(rows, -1, "below the data")
        yield columns(rows)
        if self._comments:
            self.notes.append(f"Left out {counted(self._comments, 'comment line')}.")
        if self._repeated_headers:
            self.notes.append(f"Left out {counted(self._repeated_headers, 'repeated header')}.")
        if self._short_rows:
            self.notes.append(f"Found {counted(self._short_rows, 'row')} with too few fields.")


def table_from_rows(
    header: Header,
    rows: Iterator[Row],
    progress: Callable[[], float],
    blocks: BlockReader | None = None,
) -> Table:
    """Make a table of the rows that follow `header`. `blocks` reads on in the same source."""
    if not any(header.names):
        raise ValueError("The log is empty, but rows of data are needed.")
    body = _Body(header, rows)

    def read(indices: Sequence[int]) -> Iterator[tuple[list[Cells], float]]:
        for chunk in body.chunks(indices, blocks):
            if len(chunk[0]):
                yield chunk, progress()

    first = body.first[:HEAD_ROWS]
    head: list[Cells] = [[row[index] for row in first] for index in range(len(header.names))]
    return Table(header.names, head, read, body.notes)
