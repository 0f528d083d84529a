"""What every source of a log provides, and what the user can say about its format."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from physmark._extras import require

# Rows in which to look for the header and for the time column.
HEAD_ROWS = 200
# The most rows that totals and closing remarks are taken to fill.
FOOTER_ROWS = 10
# Cells held at once: a few megabytes as Python strings, however wide the log is.
_CHUNK_CELLS = 65_536

NO_ROWS = "The log has no rows of data, but an audit needs some hundreds."

# One column of a chunk: a typed array, pandas' stamps with a zone, or cells as the file had them.
Cells: TypeAlias = NDArray[Any] | Sequence[Any]
Row: TypeAlias = list[Any]


class ArrowText(Sequence[Any]):
    """Text cells that stay in an Arrow array, for those who can convert them all at once."""

    def __init__(self, array: Any) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, key: int | slice) -> Any:
        return self.array[key].to_pylist() if isinstance(key, slice) else self.array[key].as_py()

    def __iter__(self) -> Iterator[str]:
        yield from self.array.to_numpy(zero_copy_only=False)

    def contains(self, text: str) -> bool:
        """Tell whether any cell has this text in it."""
        compute = require("pyarrow.compute")
        return bool(compute.any(compute.match_substring(self.array, text)).as_py())


def kind_of(cells: Cells) -> str:
    """Return NumPy's letter for the cells' type, which is "O" for text."""
    return str(cells.dtype.kind) if hasattr(cells, "dtype") else "O"


def distinct(cells: Cells) -> tuple[list[str], NDArray[np.intp]]:
    """Return the different texts in the order they first appear, and which of them each cell is."""
    if isinstance(cells, ArrowText):
        encoded = cells.array.dictionary_encode()
        return encoded.dictionary.to_pylist(), np.asarray(encoded.indices, np.intp)
    numbers: dict[str, int] = {}
    rows = [numbers.setdefault(str(cell), len(numbers)) for cell in cells]
    return list(numbers), np.array(rows, np.intp)


@dataclass(frozen=True)
class Format:
    """The user's answers to what a file may leave ambiguous; None means detect."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    time_format: str | None = None

    def __post_init__(self) -> None:
        for name, choices in (("decimal", (".", ",")), ("date_order", ("dmy", "mdy", "ymd"))):
            if (value := getattr(self, name)) not in (None, *choices):
                raise ValueError(f"{name} is {value!r}, but must be one of {choices}.")


@dataclass
class Table:
    """Named columns whose rows can be read once, in chunks."""

    names: list[str]
    # The first cells of each column.
    head: list[Cells]
    # Given column indices, yields those columns of each chunk and the share of the source read.
    read: Callable[[Sequence[int]], Iterator[tuple[list[Cells], float]]]
    # What the user should know about how the source was read; complete once `read` has ended.
    notes: list[str] = field(default_factory=list)
    form: Format = field(default_factory=Format)
    # The source rules out decimal commas, as one that is separated by commas does.
    comma_separated: bool = True
    # Columns that only label the rows, and that no pattern chooses.
    labels: frozenset[int] = frozenset()
    # The time column of each signal's column, where the format gives each a clock of its own.
    clock_of: dict[int, int] = field(default_factory=dict)

    def __post_init__(self) -> None:  # pandas stores an index that has no name under these
        self.labels |= {i for i, name in enumerate(self.names) if name.startswith("__index_level_")}


@contextlib.contextmanager
def library_faults(kind: str) -> Iterator[None]:
    """Blame the file for whatever the library that reads this kind of file raises."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"The log is not a readable {kind} ({error}).") from error


def chunk_rows(width: int) -> int:
    """Return how many rows of `width` cells to read at once."""
    return max(HEAD_ROWS, _CHUNK_CELLS // max(width, 1))
