"""Reads a sheet of an xlsx workbook, row by row."""

from __future__ import annotations

import datetime as dt
import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

from physmark._audit.logs.columns import Selector, fold
from physmark._audit.logs.layout import Row, find_header, table_from_rows
from physmark._audit.logs.table import HEAD_ROWS, Table
from physmark._extras import require


def _damaged(error: Exception) -> ValueError:
    return ValueError(f"The log is a zip archive, but not a readable xlsx workbook ({error}).")


def _cell(value: object) -> object:
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, dt.timedelta):
        return value.total_seconds()
    return "" if value is None else value


def _rows(sheet: Any, width: int = 0) -> Iterator[Row]:
    """Yield a sheet's rows, cut or padded to `width` if given: cells there cannot shift."""
    try:
        for values in sheet.iter_rows(values_only=True, max_col=width or None):
            yield [_cell(value) for value in values]
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise _damaged(error) from error


def open_workbook(file: BinaryIO, selectors: Sequence[Selector], wanted: str | None) -> Table:
    """Open the sheet named `wanted`, or else the one that has the user's columns."""
    openpyxl = require("openpyxl")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
    except Exception as error:
        raise _damaged(error) from error
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    sheets = [sheet for sheet in sheets if wanted is None or fold(sheet.title) == fold(wanted)]
    if not sheets:
        raise ValueError(f"The workbook has no sheet {wanted!r}; its sheets are {titles}.")

    lengths = [sheet.max_row or 0 for sheet in sheets]
    for sheet in sheets:
        sheet.reset_dimensions()  # some exporters state a wrong size, which would cut the data
    heads = [list(itertools.islice(_rows(sheet), HEAD_ROWS)) for sheet in sheets]
    headers = [find_header(head, selectors) for head in heads]
    complete = [repr(s.title) for s, (_, share) in zip(sheets, headers, strict=True) if share == 1]
    if len(complete) > 1:
        raise ValueError(
            f"The sheets {', '.join(complete)} all have these columns; "
            "choose one with --sheet (sheet= in Python)."
        )
    best = max(range(len(sheets)), key=lambda index: (headers[index][1], len(heads[index])))
    width = max(map(len, heads[best]), default=0)
    counter = itertools.count()
    rows = (row for row, _ in zip(_rows(sheets[best], width), counter, strict=False))
    header = next(itertools.islice(rows, headers[best][0], None), [])
    return table_from_rows(header, rows, lambda: min(next(counter) / max(lengths[best], 1), 1.0))
