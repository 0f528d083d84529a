"""Finds a table among rows: its header, and its data without units, comments and totals."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import Any

from physmark._audit.logs.cells import is_no_value, is_quantity
from physmark._audit.logs.columns import Selector, fold, is_position, share_matched, without_mark
from physmark._audit.logs.stamp_text import is_value, stamp_shape
from physmark._audit.logs.table import (
    FOOTER_ROWS,
    HEAD_ROWS,
    ArrowText,
    Cells,
    Row,
    Table,
    chunk_rows,
)
from physmark._audit.logs.text_rows import COMMENT_STARTS, TextRows
from physmark._extras import require
from physmark._text import counted

# What a spreadsheet writes for an error, or for a cell too narrow to show.
_CELL_ERROR = re.compile(r"#+|#[A-Z/0]+[!?]?")
# The last rows of a head, which are taken to show what the data look like.
_SAMPLE_ROWS = 40
# Dropouts join a line to a later one now and then. In more rows than this, and than the share, too
# many fields mean that the separator is also used within values.
_FEW_JOINED, _JOINED_SHARE = 5, 0.01


@dataclass(frozen=True)
class Header:
    """The columns' names, the rows above the data, and the share of the selectors that match."""

    names: list[str]
    rows: int
    share: float
    # The columns in which most rows of data have a number or a stamp.
    values: Sequence[int] = ()
    # False where the data rows themselves begin with a comment's mark.
    comments: bool = True


def texts(row: Row) -> list[str]:
    """Return a row's cells as text, without padding."""
    return [str(cell).strip() for cell in row]


def is_comment(row: Row) -> bool:
    """Tell whether a row begins with a comment's mark."""
    first = str(row[0]).strip() if row else ""
    error = _CELL_ERROR.fullmatch(first) and any(map(is_value, row[1:]))
    return first.startswith(COMMENT_STARTS) and not error


def _names_in(row: Row, selectors: Sequence[Selector] = ()) -> list[str]:
    """Return a row as names, without the comment's mark that NumPy and others put first."""
    names = texts(row)
    if not names or without_mark(names[0]) == names[0]:
        return names
    bare = [without_mark(names[0]), *names[1:]]
    gain = share_matched(selectors, bare) - share_matched(selectors, names)
    asked = fold(names[0]) in ",".join(fold(str(selector)) for selector in selectors)
    # A sign that runs into the name, as in "%time" or "%RH", may be a part of it.
    attached = names[0][0] == "%" and names[0][1].isalpha()
    return bare if gain > 0 or not (asked or attached) else names


def _is_datum(cell: object) -> bool:
    """Tell whether a cell is a number, with or without a unit, or a stamp."""
    return is_value(cell) or is_quantity(cell)


def _value_columns(rows: Sequence[Row], comments: bool) -> list[int]:
    """Return the columns that hold numbers or stamps in most of the last rows of data."""
    data = [r for r in rows if any(texts(r)) and not (comments and is_comment(r))][-_SAMPLE_ROWS:]
    columns = enumerate(zip_longest(*data, fillvalue=""))
    return [index for index, cells in columns if 2 * sum(map(_is_datum, cells)) > len(data)]


def _is_data(row: Row, columns: Sequence[int]) -> bool:
    """Tell whether a row has values, and no words, where the data rows have values."""
    if not columns or len(row) <= columns[-1] or (columns[0] == 0 and is_comment(row)):
        return False
    cells = [row[index] for index in columns if not is_no_value(row[index])]
    numbered = list(filter(None, texts(row))) == list(map(str, range(len(row) - (row[0] == ""))))
    return bool(cells) and not numbered and all(map(_is_datum, cells))


def _best_row(
    head: Sequence[Row], selectors: Sequence[Selector], columns: Sequence[int]
) -> tuple[int, float]:
    best, best_score = 0, (-1.0, 0)
    data_since_best = False
    for index, row in enumerate(head):
        names = _names_in(row, selectors)
        values = sum(map(is_value, names))
        words = sum(not is_no_value(name) for name in names) - values
        if best_score[0] == 1 and values > words:
            break
        share = share_matched(selectors, names)
        # In a log with a row for each value, the data rows have the names too.
        cells = (names[column] for column in columns if column < len(names))
        telling = stamp_shape if share == 1 else is_value
        if share and (any(map(telling, cells)) or _is_data(row, columns)):
            numbers = [name if is_value(name) else "" for name in names]
            share = float(share_matched(selectors, numbers) == 1)
        score = (share, words - values)
        # Of two rows that hold every name, the one next to the data is the header.
        if score > best_score or (score == best_score and score[0] == 1 and not data_since_best):
            best, best_score, data_since_best = index, score, False
        data_since_best |= values > 0
    return best, best_score[0]


def _has_row_numbers(names: list[str], data: Sequence[Row]) -> bool:
    """Tell whether the rows are numbered in a column that the header omits, as R does."""
    wider = all(len(row) == len(names) + 1 and texts(row)[-1] for row in data)
    numbered = len(data) > 2 and wider and all(str(row[0]).isdigit() for row in data)
    return numbered and int(data[1][0]) == int(data[0][0]) + 1


def _is_name(selector: Selector, width: int) -> bool:
    """Tell whether a selector can only be matched by a header."""
    if isinstance(selector, int):
        return selector >= width
    return selector != "*" and not is_position(selector.split(",")[0])


def find_header(head: Sequence[Row], selectors: Sequence[Selector]) -> Header:
    """Find the header among a log's first rows.

    The user's own names tell it from a title, export details or a row of units. Without a header,
    the columns are named by their positions.
    """
    last = [row for row in head if any(texts(row))][-_SAMPLE_ROWS:]
    if not last:
        return Header([], len(head), 0.0)
    comments = 2 * sum(is_comment(row) and any(map(is_value, row[1:])) for row in last) <= len(last)
    columns = _value_columns(head, comments)
    index, share = _best_row(head, selectors, columns)
    names = _names_in(head[index], selectors)
    first = next((i for i, row in enumerate(head) if _is_data(row, columns)), None)
    by_name = [s for s in selectors if _is_name(s, len(names))]
    named = share_matched(by_name, names)
    rows, width = index + 1, len(head[first or 0])
    remark = is_comment(head[index]) and len(names) != width and not named
    if first is not None and named < 1 and (remark or _is_data(head[index], columns)):
        if remark and len(head[first - 1]) == width:
            rows, names = first, _names_in(head[first - 1])
        else:
            rows, names = first, [f"#{position}" for position in range(width)]
            share = share_matched(selectors, names)
    elif _has_row_numbers(names, head[rows : rows + _SAMPLE_ROWS]):
        names.insert(0, "")
    return Header(names, rows, share, _value_columns(head[rows:], comments), comments)


def _is_label(row: Row, columns: Sequence[int], rows: Sequence[Row]) -> bool:
    """Tell whether a row has words, as units, settings and totals do, where data has values."""
    cells = texts(row)
    words = [
        index for index in columns if not (_is_datum(cells[index]) or is_no_value(cells[index]))
    ]
    # A unit can be "1"; an outage can fill a data row with "Bad".
    if not any(_is_datum(cells[index]) and cells[index] != "1" for index in columns):
        return bool(words) or set("".join(cells[index] for index in columns)) == {"-"}
    first = next(index for index, cell in enumerate(cells) if cell)
    # A label stands before its numbers. A word that many of the `rows` have is a sensor's state.
    leads = first in words and cells[first][0].isalpha()
    return leads and sum(other[first] == row[first] for other in rows) <= 2


def _columns(rows: Sequence[Row], indices: Iterable[int]) -> list[Cells]:
    return [[row[index] for row in rows] for index in indices]


class _Body:
    """The data rows below a header."""

    def __init__(self, header: Header, rows: Iterator[Row], source: TextRows | None) -> None:
        self.notes, self._source = list[str](), source
        self._names, self._not_data = header.names, {"", *header.names}
        self._comment_starts = COMMENT_STARTS if header.comments else ()
        self._values = [index for index in header.values if index < len(header.names)]
        # The column in which an empty cell or a name marks a row as needing a closer look.
        self._key = next(iter(self._values), 0)
        self._count, self._joined, self._odd_rows = 0, list[int](), Counter[str]()
        self._rows = self._data_rows(rows)
        self.first = self._strip(list(islice(self._rows, HEAD_ROWS)), 0, "below the header")
        self.first += islice(self._rows, HEAD_ROWS + FOOTER_ROWS - len(self.first))

    def _strip(self, rows: list[Row], end: int, where: str) -> list[Row]:
        """Return `rows` without those at one end that describe the data, rather than being data."""
        kept, removed = list(rows), list[str]()
        while kept and _is_label(kept[end], self._values, rows):
            removed.append(next(filter(None, texts(kept.pop(end))))[:40])
        if removed:
            self._count -= len(removed)
            labels = counted(len(removed), "row")
            self.notes.append(f"Left out {labels} of labels {where}, starting {removed[end]!r}.")
        return kept

    def _data_rows(self, rows: Iterator[Row]) -> Iterator[Row]:
        width, key, starts = len(self._names), self._key, self._comment_starts
        for row in rows:
            usual = len(row) == width and str(row[key]).strip() not in self._not_data
            if (usual and not str(row[0]).startswith(starts)) or self._repair(row):
                self._count += 1
                yield row

    def _repair(self, row: Row) -> bool:
        """Bring an unusual row to the header's width; return False if it is not data."""
        width, cells = len(self._names), texts(row)
        if not any(cells):
            return False
        names = list(filter(None, cells if cells[0] in self._not_data else _names_in(row)))
        is_header = set(names) == self._not_data - {""}
        if is_header and names != list(filter(None, self._names)):
            raise ValueError(
                f"A second header before data row {self._count} has the columns in another "
                "order; split the file there."
            )
        if is_header or (self._comment_starts and is_comment(row)):
            self._odd_rows["repeated header" if is_header else "comment line"] += 1
            return False
        if any(cells[width:]):
            self._joined.append(self._count)
            ends_right = _is_datum(cells[-1]) == (width - 1 in self._values) or not cells[-1]
            if not ends_right or len(self._joined) > _FEW_JOINED + _JOINED_SHARE * self._count:
                raise ValueError(
                    f"Data row {self._count}, starting {cells[0][:40]!r}, has {len(row)} fields, "
                    f"but the header has {width}; put a value that holds the separator in quotes."
                )
        # Spaces do not show which value a row lacks.
        spaced = self._source and self._source.separator == " "
        lacking = spaced and len(row) <= max(self._values, default=0) and all(map(is_value, row))
        if lacking or any(cells[width:]):
            row[:] = ["?"] * width
        self._odd_rows["short"] += any(self._names[len(row) :])
        row[:] = row[:width] + [""] * (width - len(row))
        return True

    def _are_usual(self, columns: dict[int, Any]) -> bool:
        """Tell whether every row of a block would pass `_data_rows` without a closer look."""
        pyarrow, compute = require("pyarrow"), require("pyarrow.compute")
        odd = [compute.is_in(columns[self._key], pyarrow.array(sorted(self._not_data)))]
        odd += [compute.starts_with(columns[0], start) for start in self._comment_starts]
        return len(columns[0]) > 0 and not any(compute.any(rows).as_py() for rows in odd)

    def chunks(self, indices: Sequence[int]) -> Iterator[list[Cells]]:
        """Yield these columns. The last few rows wait until it is clear that more follow."""
        rows, source = self.first, self._source
        while True:
            if block := source and source.block([0, self._key, *indices], self._are_usual):
                arrow = require("pyarrow")
                parts = ([arrow.array([r[i] for r in rows], "string"), block[i]] for i in indices)
                yield [ArrowText(arrow.concat_arrays(each)) for each in parts]
                rows, self._count = [], self._count + len(block[0])
            elif following := list(islice(self._rows, chunk_rows(len(self._names)))):
                rows = rows + following
                yield _columns(rows[:-FOOTER_ROWS], indices)
                rows = rows[-FOOTER_ROWS:]
            else:
                break
        last = self._strip(rows[-FOOTER_ROWS:], -1, "below the data")
        yield _columns(rows[:-FOOTER_ROWS] + last, indices)
        if short := self._odd_rows.pop("short", 0):
            self.notes.append(f"Found {counted(short, 'row')} with too few fields.")
        self.notes += [f"Left out {counted(n, noun)}." for noun, n in self._odd_rows.items()]
        if self._joined:
            self.notes.append(
                f"Took {counted(len(self._joined), 'row')} with too many fields as missing, first "
                f"row {self._joined[0]}; a line that is cut short runs into the next like that."
            )


def table_from_rows(
    header: Header, rows: Iterator[Row], done: Callable[[], float], source: TextRows | None = None
) -> Table:
    """Make a table of the rows that follow `header`. `source` reads on where they are."""
    if not any(header.names):
        raise ValueError("The log is empty, but rows of data are needed.")
    body = _Body(header, rows, source)

    def read(indices: Sequence[int]) -> Iterator[tuple[list[Cells], float]]:
        return ((chunk, done()) for chunk in body.chunks(indices) if len(chunk[0]))

    head = _columns(body.first[:HEAD_ROWS], range(len(header.names)))
    return Table(header.names, head, read, body.notes)
