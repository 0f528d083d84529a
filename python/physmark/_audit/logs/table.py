"""What every source of a log provides, and what the user can say about its format."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Rows in which to look for the header and for the time column.
HEAD_ROWS = 200
# The most rows that totals and closing remarks are taken to fill.
FOOTER_ROWS = 10
# Cells held at once: a few megabytes as Python strings, however wide the log is.
_CHUNK_CELLS = 65_536

NO_ROWS = "The log has no rows of data, but an audit needs some hundreds."

# One column of a chunk: a typed array, or text and numbers as the file had them.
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


@dataclass(frozen=True)
class ZonedTimes(Sequence[Any]):
    """Stamps that have a time zone: their values in UTC, and the offset of the first."""

    utc: NDArray[np.datetime64]
    offset: dt.timedelta | None

    def __len__(self) -> int:
        return len(self.utc)

    def __getitem__(self, key: int | slice) -> Any:
        return ZonedTimes(self.utc[key], self.offset) if isinstance(key, slice) else self.utc[key]


@dataclass(frozen=True)
class Format:
    """The user's answers to what a file may leave ambiguous; None means detect."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal is {self.decimal!r}, but must be '.' or ','.")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise ValueError(
                f"date_order is {self.date_order!r}, but must be 'dmy', 'mdy' or 'ymd'."
            )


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
    # The source's separator rules out decimal commas, as a comma does.
    comma_separated: bool = False
    # Columns that only label the rows, and that no pattern chooses.
    labels: frozenset[int] = frozenset()
    # The time column of each signal's column, where the format gives each a clock of its own.
    clock_of: dict[int, int] = field(default_factory=dict)


def chunk_rows(width: int) -> int:
    """Return how many rows of `width` cells to read at once."""
    return max(HEAD_ROWS, _CHUNK_CELLS // max(width, 1))
