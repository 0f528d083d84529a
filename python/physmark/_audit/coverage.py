"""Follows each output through a log, to say when its own test vouched for it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from physmark._arguments import Array
from physmark._audit.series import hold_last
from physmark._online.status import Status


class Coverage:
    """Where each output's test began, and how long it lapsed or was dead while others ran."""

    def __init__(self, n_outputs: int) -> None:
        # Output -> position. One that never showed an echo has no entry.
        self.began: dict[int, int] = {}
        self.lapsed_rows = np.zeros(n_outputs, np.int64)
        self.dead = np.zeros(n_outputs, np.bool_)
        # Output -> (rows, first position) of its longest silence, if it had been moving.
        self.silences: dict[int, tuple[int, int]] = {}
        self._value, self._moved_at = np.full(n_outputs, np.nan), np.full(n_outputs, -1)

    def add_tests(
        self, positions: NDArray[np.int64], watching: NDArray[np.bool_], channels: NDArray[np.uint8]
    ) -> None:
        """Take in whether the guard was watching, and each channel's status, for a block."""
        tested, lapsed = channels != Status.LEARNING.value, channels == Status.UNVERIFIED.value
        for index in np.flatnonzero(tested[-1]).tolist():
            self.began.setdefault(index, int(positions[tested[:, index].argmax()]))
        if lapsed.any():
            # A guard watches past a lapsed output only if its values are missing.
            self.dead |= lapsed[watching].any(axis=0)
            self.lapsed_rows += lapsed[watching | (channels == Status.WATCHING).any(axis=1)].sum(0)

    def add_readings(
        self, positions: NDArray[np.int64], readings: Array, dead: NDArray[np.bool_]
    ) -> None:
        """Take in a block of readings, and where the guard was seen to leave each one out."""
        values = hold_last(np.vstack([self._value, readings]))
        moves = np.where(values[1:] != values[:-1], positions[:, np.newaxis], self._moved_at)
        for index in np.unique(np.flatnonzero(dead) % len(self.dead)).tolist():
            self.dead[index] = True
            moved_at = np.maximum.accumulate(moves[:, index])
            rows = (positions - moved_at) * (dead[:, index] & (moved_at >= 0))
            if rows.max() > self.silences.get(index, (0, 0))[0]:
                self.silences[index] = int(rows.max()), int(moved_at[rows.argmax()]) + 1
        self._value = np.where(np.isnan(readings).all(axis=0), self._value, values[-1])
        self._moved_at = moves.max(axis=0)
