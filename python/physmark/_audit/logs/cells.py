"""Turns cells into numbers, however the writer's locale spells them."""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from physmark._audit.logs.table import ArrowText, Cells, ZonedTimes
from physmark._extras import require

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


def _parse(cell: object, mark: str) -> float:
    if isinstance(cell, str):
        text = _plain(cell)
        if not _NUMBER[mark].fullmatch(text):
            return math.nan
        return float(text.translate(_TO_PYTHON[mark]))
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _parse_arrow(texts: Any, mark: str) -> NDArray[np.float64]:
    compute = require("pyarrow.compute")
    plain = texts
    if mark == ",":
        plain = compute.replace_substring(compute.replace_substring(texts, ".", "?"), ",", ".")
    try:
        return np.array(plain.cast("float64"))
    except ValueError:
        simple = compute.match_substring_regex(plain, r"^-?\d+\.?\d*([eE][+-]?\d+)?$")
    values = np.array(compute.if_else(simple, plain, "nan").cast("float64"))
    others = texts.filter(compute.invert(simple)).dictionary_encode()
    parsed = np.array([_parse(text, mark) for text in others.dictionary.to_pylist()])
    values[~np.array(simple)] = parsed[np.array(others.indices)]
    return values


def _parse_column(cells: Cells, mark: str) -> NDArray[np.float64]:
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
    # Row and content of the first cell without a number, and of the first with unknown text.
    first_missing: tuple[int, str] | None = None
    first_text: tuple[int, str] | None = None

    # Row and content of a cell that left the mark in doubt.
    doubtful: tuple[int, str] | None = None

    def without_unit(self, cells: Cells) -> Cells:
        """Remove the column's unit. A cell with another stays text, and so is never misread."""
        if isinstance(cells, np.ndarray) and cells.dtype != object:
            return cells
        if self.unit is None:
            filled = (cell for cell in cells if not is_no_value(cell))
            if units := list(map(_unit, itertools.islice(filled, _UNIT_VOTES))):
                commonest = max(units, key=units.count)
                self.unit = commonest if 2 * units.count(commonest) > len(units) else ""
        if not self.unit:
            return cells
        if isinstance(cells, ArrowText):
            pattern = rf"(\d)\s*\Q{self.unit}\E$"
            replace = require("pyarrow.compute").replace_substring_regex
            return ArrowText(replace(cells.array, pattern, r"\1"))
        suffix = re.compile(rf"(?<=\d)\s*{re.escape(self.unit)}\s*$")
        return [suffix.sub("", cell) if isinstance(cell, str) else cell for cell in cells]

    def convert(self, cells: Cells, first_row: int) -> NDArray[np.float64]:
        """Return the cells as numbers, with NaN for each that is none or is absurdly large."""
        cells = cells.utc if isinstance(cells, ZonedTimes) else cells
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "cmM":
            raise ValueError(f"{self.name!r} holds {cells.dtype}, but must hold real numbers.")
        values = _parse_column(cells, self.mark or ".")
        bad = np.flatnonzero(~(np.abs(values) < LARGEST_VALUE)).tolist()
        values[bad] = np.nan
        if self.doubtful is not None:
            self._require_marks(cells, *self.doubtful)
        self.missing += len(bad)
        if bad and self.first_missing is None:
            self.first_missing = (first_row + bad[0], str(cells[bad[0]]))
        if self.first_text is None and not _is_typed(cells):
            listed = list(cells) if bad else []
            texts = {listed[i]: i for i in reversed(bad) if isinstance(listed[i], str)}
            words = ((first_row + i, text) for text, i in texts.items() if not is_no_value(text))
            self.first_text = min(words, default=None)
        return values

    def _require_marks(self, cells: Cells, row: int, example: str) -> None:
        if any(is_number(cell) for cell in cells if str(cell).count(self.mark or ".") != 1):
            raise ValueError(
                f"{example!r} in column {self.name!r}, row {row}, could have a decimal mark or a "
                "thousands separator; give the decimal mark with --decimal . or --decimal , "
                "(decimal= in Python)."
            )


def _is_typed(cells: Cells) -> bool:
    return isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf"


def _are_whole_numbers(cells: Cells) -> bool:
    """Tell cheaply that no cell has a decimal mark; False if that cannot be told."""
    if not isinstance(cells, ArrowText):
        return False
    compute = require("pyarrow.compute")
    return not any(compute.any(compute.match_substring(cells.array, m)).as_py() for m in ".,")


def _settle_marks(
    columns: Sequence[NumberColumn], chunk: Sequence[Cells], first_row: int, comma_separated: bool
) -> None:
    """Give a decimal mark to each column that needs one for this chunk.

    A column's own cells decide. Where all of them read both ways, as 1,234 does, the other
    columns decide. Where they cannot, the two readings differ only by a factor that the guard
    ignores, unless the column also has numbers without the mark: then the user must decide.
    """
    undecided = []
    for column, cells in zip(columns, chunk, strict=True):
        if column.mark is not None or _is_typed(cells) or _are_whole_numbers(cells):
            continue
        marked: dict[int, str] = {}
        decisive = 0
        for row, cell in enumerate(cells):
            if isinstance(cell, str) and ("." in cell or "," in cell):
                marked[row] = _possible_marks(cell)
                decisive += len(marked[row]) == 1
                if decisive == _MARK_VOTES:
                    break
        votes = list(marked.values())
        if "." in votes or "," in votes:
            column.mark = max(".,", key=votes.count)
        elif ".," in votes:
            row = list(marked)[votes.index(".,")]
            undecided.append((column, first_row + row, cells[row]))
    known = {column.mark for column in columns} - {None}
    for column, row, cell in undecided:
        if len(known) == 1:
            (column.mark,) = known
        elif comma_separated and "." in cell:
            column.mark = "."
        else:
            column.mark = "." if "." in cell else ","
            column.doubtful = (row, cell)


def convert_columns(
    columns: Sequence[NumberColumn], chunk: Sequence[Cells], first_row: int, comma_separated: bool
) -> list[NDArray[np.float64]]:
    """Return each column's cells of one chunk as numbers."""
    chunk = [column.without_unit(cells) for column, cells in zip(columns, chunk, strict=True)]
    _settle_marks(columns, chunk, first_row, comma_separated)
    return [column.convert(cells, first_row) for column, cells in zip(columns, chunk, strict=True)]


def read_numbers(cells: Cells) -> NDArray[np.float64]:
    """Return a few cells as numbers, for a look at their column."""
    marks = [_possible_marks(str(cell)) for cell in cells[:_MARK_VOTES]]
    return _parse_column(cells, "," if "," in marks else ".")
