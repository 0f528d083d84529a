"""Finds the row that names the columns, or that there is none."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from physmark._audit.logs.cells import is_no_value, is_quantity
from physmark._audit.logs.columns import Selector, fold, is_position, share_matched, without_mark
from physmark._audit.logs.stamp_text import is_value, stamp_shape
from physmark._audit.logs.table import Row

COMMENT_STARTS = ("#", "%", "//", "!", ";", "**")
# What a spreadsheet writes for an error, or for a cell too narrow to show.
_CELL_ERROR = re.compile(r"#+|#[A-Z/0]+[!?]?")
# The last rows of a head, which are taken to show what the data look like.
_SAMPLE_ROWS = 40


@dataclass(frozen=True)
class Header:
    """The columns' names, the rows above the data, and the share of the selectors that match."""

    names: list[str]
    rows: int
    share: float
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


def names_in(row: Row, selectors: Sequence[Selector] = ()) -> list[str]:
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


def value_columns(rows: Sequence[Row], with_units: bool = False) -> list[int]:
    """Return the columns that hold numbers or stamps in most of the last rows."""
    sample = rows[-_SAMPLE_ROWS:]
    votes = [0] * max(map(len, sample), default=0)
    for row in sample:
        for index, cell in enumerate(row):
            votes[index] += is_value(cell) or (with_units and is_quantity(cell))
    return [index for index, count in enumerate(votes) if 2 * count > len(sample)]


def _is_data(row: Row, columns: Sequence[int]) -> bool:
    """Tell whether a row has values, and no words, where the data rows have values."""
    if not columns or len(row) <= columns[-1] or (columns[0] == 0 and is_comment(row)):
        return False
    cells = [row[index] for index in columns if not is_no_value(row[index])]
    numbered = list(filter(None, texts(row))) == list(map(str, range(len(row) - (row[0] == ""))))
    return bool(cells) and not numbered and all(is_value(c) or is_quantity(c) for c in cells)


def _best_row(
    head: Sequence[Row], selectors: Sequence[Selector], columns: Sequence[int]
) -> tuple[int, float]:
    best, best_score = 0, (-1.0, 0)
    data_since_best = False
    for index, row in enumerate(head):
        names = names_in(row, selectors)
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
    return (
        len(data) > 2
        and all(
            len(row) == len(names) + 1 and str(row[0]).isdigit() and str(row[-1]).strip()
            for row in data
        )
        and int(data[1][0]) == int(data[0][0]) + 1
    )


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
    filled = [row for row in head if any(texts(row))]
    if not filled:
        return Header([], len(head), 0.0)
    last = filled[-_SAMPLE_ROWS:]
    comments = 2 * sum(is_comment(row) and any(map(is_value, row[1:])) for row in last) <= len(last)
    columns = value_columns(
        [r for r in filled if not (comments and is_comment(r))], with_units=True
    )
    index, share = _best_row(head, selectors, columns)
    names = names_in(head[index], selectors)
    first = next((i for i, row in enumerate(head) if _is_data(row, columns)), None)
    by_name = [s for s in selectors if _is_name(s, len(names))]
    named = share_matched(by_name, names)
    if first is not None and named < 1:
        width = len(head[first])
        remark = is_comment(head[index]) and len(names) != width and not named
        if remark or _is_data(head[index], columns):
            if remark and len(head[first - 1]) == width:
                return Header(names_in(head[first - 1]), first, share, comments)
            names = [f"#{position}" for position in range(width)]
            return Header(names, first, share_matched(selectors, names), comments)
    if _has_row_numbers(names, head[index + 1 : index + _SAMPLE_ROWS]):
        names.insert(0, "")
    return Header(names, index + 1, share, comments)
