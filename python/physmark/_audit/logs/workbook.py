"""Reads a sheet of an xlsx workbook, row by row."""

from __future__ import annotations

import dataclasses
import datetime as dt
import itertools
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

from physmark._audit.logs.columns import Selector, fold, label
from physmark._audit.logs.layout import find_header, table_from_rows
from physmark._audit.logs.table import HEAD_ROWS, Cells, Row, Table, library_faults
from physmark._extras import require


def _cell(value: object) -> object:
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, dt.timedelta):
        return value.total_seconds()
    return "" if value is None else value


def _load(file: BinaryIO, data_only: bool) -> dict[str, Any]:
    load = require("openpyxl").load_workbook
    with library_faults("xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        return {sheet.title: sheet for sheet in load(file, True, data_only=data_only).worksheets}


def _rows(sheet: Any, width: int | None = None) -> Iterator[Row]:
    """Yield a sheet's rows, cut or padded to `width` if given: cells there cannot shift."""
    sheet.reset_dimensions()  # some exporters state a wrong size, which would cut the data
    with library_faults("xlsx workbook"):
        for row in sheet.iter_rows(max_col=width, values_only=True):
            yield list(map(_cell, row))


def _uncached_columns(file: BinaryIO, title: str, head: list[Row]) -> list[int]:
    """Return the columns of formulas that were never calculated, and so read as empty cells."""
    blank = Counter(index for row in head for index, cell in enumerate(row) if cell == "")
    if 2 * max(blank.values(), default=0) <= len(head):
        return []
    rows = zip(head, _rows(_load(file, data_only=False)[title]), strict=False)
    cells = (each for row in rows for each in enumerate(zip(*row, strict=False)))
    found = Counter(index for index, (value, written) in cells if value == "" != written)
    return [index for index, count in found.items() if 2 * count > len(head)]


def open_workbook(file: BinaryIO, selectors: Sequence[Selector], wanted: str | None) -> Table:
    """Open the sheet named `wanted`, or else the one that has the user's columns."""
    every = _load(file, data_only=True)
    sheets = {name: every[name] for name in every if wanted is None or fold(name) == fold(wanted)}
    if not sheets:
        titles = ", ".join(map(repr, every))
        raise ValueError(f"The workbook has no sheet {wanted!r}; its sheets are {titles}.")
    lengths = {name: sheet.max_row or 1 for name, sheet in sheets.items()}
    heads = {name: list(itertools.islice(_rows(sheets[name]), HEAD_ROWS)) for name in sheets}
    headers = {name: find_header(head, selectors) for name, head in heads.items()}
    if len(complete := [repr(name) for name in sheets if headers[name].share == 1]) > 1:
        raise ValueError(
            f"The sheets {', '.join(complete)} all have these columns; "
            "choose one with --sheet (sheet= in Python)."
        )
    best = max(sheets, key=lambda name: (headers[name].share, len(heads[name])))
    header, width = headers[best], max(map(len, heads[best]), default=0)
    header = dataclasses.replace(header, names=header.names + [""] * (width - len(header.names)))
    counter = itertools.count()
    body = itertools.islice(_rows(sheets[best], width), header.rows, None)
    rows = (row for row, _ in zip(body, counter, strict=False))
    table = table_from_rows(header, rows, lambda: min(next(counter) / lengths[best], 1.0))
    uncached = {
        index: f"Column {label([index], table.names)!r} holds formulas with no cached value"
        for index in _uncached_columns(file, best, heads[best])
    }
    table.notes += [f"{problem}." for problem in uncached.values()]

    def read(indices: Sequence[int]) -> Iterator[tuple[list[Cells], float]]:
        for problem in filter(None, map(uncached.get, indices)):
            raise ValueError(f"{problem}; open the workbook in a spreadsheet program and save it.")
        return table.read(indices)

    return dataclasses.replace(table, read=read)
