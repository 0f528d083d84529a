"""Turns cells into numbers, however the writer's locale spells them."""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from physmark._arguments import Array
from physmark._audit.logs.table import ArrowText, Cells, distinct, kind_of
from physmark._extras import require
from physmark._text import counted

# What historians and spreadsheets write where they have no value.
_NO_VALUE = re.compile(
    r"|-+|\?+|#.*|bad.*|n/?a|<na>|nan|nat|null|none|no ?(data|sample|result|value)|missing|invalid"
    r"|err(or)?|(i/o )?timeout|(comm|calc) fail(ed)?|shutdown|scan off|pt created|configure"
    r"|intf shut|not connect(ed)?|(over|under) ?range|offline|uncertain|questionable",
    re.IGNORECASE,
)
_NUMBER = {
    ".": re.compile(r"[+-]?(\d+\.?\d*|\.\d+|[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?)([eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?(\d+,?\d*|,\d+|[1-9]\d{0,2}([. ']\d{3})+(,\d*)?)([eE][+-]?\d+)?"),
}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
# No measurement is this large, and sums of such sentinels would overflow.
LARGEST_VALUE = 1e90
_QUANTITY = re.compile(
    r"[-+\u2212]?[\d.,' ]*\d(?:[eE][+-]?\d+)?\s*"
    r"((?:[^\W\d_]|[%‰°℃℉]|(?<= )1/(?=[a-z]))(?:[^\s,;:]| (?!\d)){0,11})"
)
# Cells that settle a column's unit, and cells with a decimal mark that settle its mark.
_UNIT_VOTES = 20
_MARK_VOTES = 200
_SWITCH_STATES = {"true": "1", "false": "0"}


def _plain(cell: str) -> str:
    """Rewrite typographic digits and signs, percentages and accountants' negatives."""
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    text = text.strip().removeprefix("'").removesuffix("%").rstrip()
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1]
    if text.endswith("-"):
        return "-" + text[:-1]
    return _SWITCH_STATES.get(text.lower(), text)


def _possible_marks(cell: str) -> str:
    """Return the decimal marks under which the cell is a number."""
    text = _plain(cell)
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text))


def is_number(cell: object) -> bool:
    """Tell whether the cell is a number in some locale."""
    text = str(cell)
    return bool(_NUMBER["."].fullmatch(text) or _possible_marks(text))


def _unit(cell: object) -> str:
    """Return what follows the number in a cell such as "21.5 °C", or nothing."""
    text = str(cell).strip()
    quantity = _QUANTITY.fullmatch(text)
    return quantity[1] if quantity and (text[-1] == "%" or not is_number(text)) else ""


def is_quantity(cell: object) -> bool:
    """Tell whether the cell is a number with a unit."""
    return bool(_unit(cell))


def is_no_value(cell: object) -> bool:
    """Tell whether the cell is empty or a known word for a missing value."""
    return bool(_NO_VALUE.fullmatch(str(cell).strip()))


def _parse(cell: Any, mark: str) -> float:
    try:
        if not isinstance(cell, str):
            return float(cell)
        text = _plain(cell)
        return float(text.translate(_TO_PYTHON[mark]) if _NUMBER[mark].fullmatch(text) else "nan")
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _parse_arrow(texts: Any, mark: str) -> Array:
    compute = require("pyarrow.compute")
    plain = texts
    if mark == ",":
        plain = compute.replace_substring(compute.replace_substring(texts, ".", "?"), ",", ".")
    try:
        return np.array(plain.cast("float64"))
    except ValueError:
        simple = compute.match_substring_regex(plain, r"^-?\d+\.?\d*([eE][+-]?\d+)?$")
    values = np.array(compute.if_else(simple, plain, "nan").cast("float64"))
    others, rows = distinct(ArrowText(texts.filter(compute.invert(simple))))
    values[~np.array(simple)] = np.array([_parse(text, mark) for text in others])[rows]
    return values


def _parse_column(cells: Cells, mark: str) -> Array:
    if isinstance(cells, ArrowText):
        return _parse_arrow(cells.array, mark)
    try:
        if mark == ".":
            return np.array(cells, dtype=np.float64)
        # Swapping the marks makes a cell with a point fail here and take the careful path.
        swapped = "\0".join(cells).replace(".", "?").replace(",", ".")
        return np.array(swapped.split("\0"), dtype=np.float64).reshape(len(cells))
    except (TypeError, ValueError, OverflowError):
        return np.array([_parse(cell, mark) for cell in cells], dtype=np.float64)


@dataclass
class NumberColumn:
    """One column's decimal mark and unit, and a tally of its cells that were not numbers."""

    name: str
    mark: str | None
    # What follows the numbers in most cells; None until some have been seen.
    unit: str | None = None
    missing: int = 0
    # The first cell with unknown `text` if there is one, or else the first without a number.
    example: str = ""
    row: int | None = None
    text: bool = False
    # A cell that left the mark in doubt.
    doubtful: str = ""

    def without_unit(self, cells: Cells) -> Cells:
        """Remove the column's unit. A cell with another stays text, and so is never misread."""
        if self.unit is None and kind_of(cells) == "O":
            filled = (cell for cell in cells if not is_no_value(cell))
            if units := list(map(_unit, itertools.islice(filled, _UNIT_VOTES))):
                commonest = max(units, key=units.count)
                self.unit = commonest if 2 * units.count(commonest) > len(units) else ""
        if not self.unit:
            return cells
        if isinstance(cells, ArrowText):
            replace = require("pyarrow.compute").replace_substring_regex
            return ArrowText(replace(cells.array, rf"(\d)\s*\Q{self.unit}\E$", r"\1"))
        suffix = re.compile(rf"(?<=\d)\s*{re.escape(self.unit)}\s*$")
        return [suffix.sub("", cell) if isinstance(cell, str) else cell for cell in cells]

    def vote_on_mark(self, cells: Cells) -> int | None:
        """Take the mark that the cells show. If all read both ways, return the row of one."""
        if self.mark or kind_of(cells) != "O":
            return None
        if isinstance(cells, ArrowText) and not any(map(cells.contains, ".,")):
            return None
        votes, example = "", None
        for row, cell in enumerate(cells):
            if isinstance(cell, str) and ("." in cell or "," in cell):
                marks = _possible_marks(cell)
                votes += marks if len(marks) == 1 else ""
                example = row if example is None and len(marks) == 2 else example
                if len(votes) == _MARK_VOTES:
                    break
        self.mark = max(".,", key=votes.count) if votes else None
        return None if votes else example

    def convert(self, cells: Cells, first_row: int) -> Array:
        """Return the cells as numbers, with NaN for each that is none or is absurdly large."""
        if kind_of(cells) in "cmM":
            held = "complex numbers" if kind_of(cells) == "c" else "times"
            raise ValueError(f"{self.name!r} holds {held}, but must hold real numbers.")
        mark = self.mark or "."
        if self.doubtful and any(is_number(c) for c in cells if str(c).count(mark) != 1):
            raise ValueError(
                f"{self.doubtful}, could have a decimal mark or a thousands separator; give the "
                "decimal mark with --decimal . or --decimal , (decimal= in Python)."
            )
        values = _parse_column(cells, mark)
        bad = np.flatnonzero(~(np.abs(values) < LARGEST_VALUE)).tolist()
        values[bad] = np.nan
        self.missing += len(bad)
        if bad and not self.text:
            listed = list(cells) if kind_of(cells) == "O" else []
            texts = {listed[i]: i for i in reversed(bad) if listed and isinstance(listed[i], str)}
            words = [row for text, row in texts.items() if not is_no_value(text)]
            if words or self.row is None:
                row, self.text = min(words or bad), bool(words)
                self.example, self.row = str(cells[row])[:40], first_row + row
        return values

    def notes(self, noun: str, with_row: bool) -> Iterator[str]:
        """Say what was left out of this "Column" or "Tag"."""
        subject, place = f"{noun} {self.name!r}", f" in row {self.row}" * with_row
        if self.unit:
            yield f"{subject} was read without its unit, {self.unit!r}."
        if self.missing:
            cells = counted(self.missing, "cell")
            yield f"{subject} has {cells} with no number, such as {self.example!r}{place}."


def convert_columns(
    columns: Sequence[NumberColumn], chunk: Sequence[Cells], first_row: int, points: bool = True
) -> list[Array]:
    """Return each column's cells of one chunk as numbers. `points` rules out decimal commas.

    A column's own cells decide its mark. Where all of them read both ways, as 1,234 does, the other
    columns decide. Where they cannot, the two readings differ only by a factor that the guard
    ignores, unless the column also has numbers without the mark: then the user must decide.
    """
    pairs = [(each, each.without_unit(cells)) for each, cells in zip(columns, chunk, strict=True)]
    undecided = [(column, cells, column.vote_on_mark(cells)) for column, cells in pairs]
    known = {column.mark for column in columns} - {None}
    for column, cells, row in undecided:
        if row is not None and len(known) == 1:
            (column.mark,) = known
        elif row is not None:
            column.mark = "." if "." in cells[row] else ","
            if not (points and column.mark == "."):
                column.doubtful = f"{cells[row]!r} in column {column.name!r}, row {first_row + row}"
    return [column.convert(cells, first_row) for column, cells in pairs]
