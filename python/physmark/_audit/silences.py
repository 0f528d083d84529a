"""Follows each output through a log, to say which went dead, and from when."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray


class Silences:
    """The outputs that a guard left out, and the longest silence of each that had been moving.

    The channels' statuses cannot tell this: an output without an echo is LEARNING, dead or alive.
    """

    def __init__(self, n_outputs: int) -> None:
        self.dead: set[int] = set()
        # Output -> (first position, rows)
        self.longest: dict[int, tuple[int, int]] = {}
        self._value = np.full(n_outputs, np.nan)
        self._moved_at = np.full(n_outputs, -1)

    def add(
        self, readings: NDArray[np.float64], positions: NDArray[np.int64], dead: Iterable[int]
    ) -> None:
        """Take in a block of readings, and the outputs that the guard held dead after it."""
        columns = np.arange(len(self._value))
        values = np.vstack([self._value, readings])
        known = np.isfinite(values)
        self._value = values[len(readings) - known[::-1].argmax(axis=0), columns]
        # The last move is to the first of the closing run of equal values.
        differs = known & (values != self._value)
        last_other = len(readings) - differs[::-1].argmax(axis=0)
        moved = differs.any(axis=0)
        self._moved_at[moved] = positions[last_other[moved]]
        for index in dead:
            self.dead.add(index)
            rows = int(positions[-1] - self._moved_at[index])
            if self._moved_at[index] >= 0 and rows > self.longest.get(index, (0, 0))[1]:
                self.longest[index] = (int(self._moved_at[index]) + 1, rows)
