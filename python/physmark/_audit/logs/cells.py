"""Turns cells into numbers, however the writer's locale spells them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from physmark._audit.logs.table import Cells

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
_LARGEST_VALUE = 1e90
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
    return bool(_possible_marks(str(cell)))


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


def _parse_column(cells: Cells, mark: str) -> NDArray[np.float64]:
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
    """One column's decimal mark, and a tally of its cells that were not numbers."""

    name: str
    mark: str | None
    missing: int = 0
    # Row and content of the first cell without a number, and of the first with unknown text.
    first_missing: tuple[int, str] | None = None
    first_text: tuple[int, str] | None = None

    # Row and content of a cell that left the mark in doubt.
    doubtful: tuple[int, str] | None = None

    def convert(self, cells: Cells, first_row: int) -> NDArray[np.float64]:
        """Return the cells as numbers, with NaN for each that is none or is absurdly large."""
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "cmM":
            raise ValueError(f"{self.name!r} holds {cells.dtype}, but must hold real numbers.")
        values = _parse_column(cells, self.mark or ".")
        bad = np.flatnonzero(~(np.abs(values) < _LARGEST_VALUE)).tolist()
        values[bad] = np.nan
        if self.doubtful is not None:
            self._require_marks(cells, *self.doubtful)
        self.missing += len(bad)
        if bad and self.first_missing is None:
            self.first_missing = (first_row + bad[0], str(cells[bad[0]]))
        if self.first_text is None and not _is_typed(cells):
            words = (i for i in bad if isinstance(cells[i], str) and not is_no_value(cells[i]))
            self.first_text = next(((first_row + i, cells[i]) for i in words), None)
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


def settle_marks(
    columns: Sequence[NumberColumn], chunk: Sequence[Cells], first_row: int, comma_separated: bool
) -> None:
    """Give a decimal mark to each column that needs one for this chunk.

    A column's own cells decide. Where all of them read both ways, as 1,234 does, the other
    columns decide. Where they cannot, the two readings differ only by a factor that the guard
    ignores, unless the column also has numbers without the mark: then the user must decide.
    """
    undecided = []
    for column, cells in zip(columns, chunk, strict=True):
        if column.mark is not None or _is_typed(cells):
            continue
        marked = {
            row: _possible_marks(cell)
            for row, cell in enumerate(cells)
            if isinstance(cell, str) and ("." in cell or "," in cell)
        }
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
