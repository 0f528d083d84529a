"""Reads a sheet of an xlsx workbook, row by row."""

from __future__ import annotations

import dataclasses
import datetime as dt
import functools
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, BinaryIO

from physmark._audit.logs.columns import Selector, fold, label
from physmark._audit.logs.header import find_header
from physmark._audit.logs.layout import table_from_rows
from physmark._audit.logs.table import HEAD_ROWS, Cells, Row, Table
from physmark._extras import require

# Stands in the cell, so that whatever quotes the cell names the cause.
_UNCACHED = "=(a formula with no cached value)"


def _damaged(error: Exception) -> ValueError:
    return ValueError(f"The log is a zip archive, but not a readable xlsx workbook ({error}).")


def _cell(value: object) -> object:
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, dt.timedelta):
        return value.total_seconds()
    return "" if value is None else value


def _load(file: BinaryIO, data_only: bool) -> list[Any]:
    openpyxl = require("openpyxl")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            return list(
                openpyxl.load_workbook(file, read_only=True, data_only=data_only).worksheets
            )
    except Exception as error:
        raise _damaged(error) from error


def _rows(sheet: Any, formulas: Callable[[], list[Any]], width: int = 0) -> Iterator[Row]:
    """Yield a sheet's rows, cut or padded to `width` if given: cells there cannot shift.

    A formula that was never calculated reads as an empty cell. So wherever the file stores a cell
    with no value, the same row is looked up among the `formulas`.
    """

    def written_rows() -> Iterator[tuple[int, Any]]:
        twin = next(twin for twin in formulas() if twin.title == sheet.title)
        twin.reset_dimensions()
        yield from enumerate(twin.iter_rows(max_col=width or None))

    absent, written = require("openpyxl.cell.read_only").EMPTY_CELL, written_rows()
    try:
        for number, cells in enumerate(sheet.iter_rows(max_col=width or None)):
            row = [_cell(cell.value) for cell in cells]
            blanks = [
                index
                for index, cell in enumerate(cells)
                if cell.value is None and cell is not absent and cell.data_type == "n"
            ]
            if blanks:
                twins = next(twins for at, twins in written if at == number)
                for index in blanks:
                    row[index] = _UNCACHED if twins[index].data_type == "f" else ""
            yield row
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise _damaged(error) from error


def _refuse_uncached(table: Table) -> None:
    """Have a table stop at a column that consists of formulas which were never calculated."""
    read = table.read

    def checked(indices: Sequence[int]) -> Iterator[tuple[list[Cells], float]]:
        for chunk, done in read(indices):
            for index, cells in zip(indices, chunk, strict=True):
                if 2 * sum(cell == _UNCACHED for cell in cells) > len(cells):
                    raise ValueError(
                        f"Column {label(index, table.names)!r} holds formulas with no cached "
                        "value; open the workbook in a spreadsheet program and save it."
                    )
            yield chunk, done

    table.read = checked
    table.notes += [
        f"Column {label(index, table.names)!r} holds formulas with no cached value."
        for index, cells in enumerate(table.head)
        if _UNCACHED in cells
    ]


def open_workbook(file: BinaryIO, selectors: Sequence[Selector], wanted: str | None) -> Table:
    """Open the sheet named `wanted`, or else the one that has the user's columns."""
    sheets = _load(file, data_only=True)
    formulas = functools.cache(lambda: _load(file, data_only=False))
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    sheets = [sheet for sheet in sheets if wanted is None or fold(sheet.title) == fold(wanted)]
    if not sheets:
        raise ValueError(f"The workbook has no sheet {wanted!r}; its sheets are {titles}.")

    lengths = [sheet.max_row or 0 for sheet in sheets]
    for sheet in sheets:
        sheet.reset_dimensions()  # some exporters state a wrong size, which would cut the data
    heads = [list(itertools.islice(_rows(sheet, formulas), HEAD_ROWS)) for sheet in sheets]
    headers = [find_header(head, selectors) for head in heads]
    complete = [repr(s.title) for s, h in zip(sheets, headers, strict=True) if h.share == 1]
    if len(complete) > 1:
        raise ValueError(
            f"The sheets {', '.join(complete)} all have these columns; "
            "choose one with --sheet (sheet= in Python)."
        )
    best = max(range(len(sheets)), key=lambda index: (headers[index].share, len(heads[index])))
    width = max(map(len, heads[best]), default=0)
    counter = itertools.count()
    rows = (row for row, _ in zip(_rows(sheets[best], formulas, width), counter, strict=False))
    header = headers[best]
    header = dataclasses.replace(header, names=header.names + [""] * (width - len(header.names)))
    body = itertools.islice(rows, header.rows, None)
    table = table_from_rows(header, body, lambda: min(next(counter) / max(lengths[best], 1), 1.0))
    _refuse_uncached(table)
    return table
