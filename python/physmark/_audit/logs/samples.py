"""Signals that do not share their rows, each with its own times. They are held in memory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from physmark._audit.logs.record import Record
from physmark._audit.logs.roles import Role
from physmark._audit.logs.stamps import Stamps

# Both the values that are read and the cells that aligning makes of them are held to this.
MAX_VALUES = 10_000_000


@dataclass
class Series:
    """One signal's values and their times, in any order."""

    name: str
    role: Role
    times: NDArray[np.float64]
    values: NDArray[np.float64]


@dataclass
class Samples:
    """A log's signals in the order of `Role`, and the clock that can write their times."""

    series: list[Series]
    stamps: Stamps
    notes: list[str]
    # The file's own rows, if they may turn out to be on one time base already.
    as_filed: Record | None = None


def require_room(values: int) -> None:
    """Refuse a log that is too large to align."""
    if values > MAX_VALUES:
        raise ValueError(
            f"The chosen signals have over {MAX_VALUES:,} values to put on one time base, which is "
            "the limit; audit fewer signals or a shorter span, or export a row for each sample."
        )
