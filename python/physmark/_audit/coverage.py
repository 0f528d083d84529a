"""Follows each output's own test through a log, to say when it vouched for that output."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from physmark._online.guard import Guard
from physmark._online.status import Status


def unproved_samples(guard: Guard) -> int:
    """Return how many of the latest samples, at most, a watching guard has no proof for yet."""
    ages = [channel.proof_age for channel in guard.channels if channel.status == Status.WATCHING]
    # The joint proof's age is not told, but its limit bounds it.
    return int(min(max(ages, default=guard.blind_limit), guard.steps))


def wholly_unproved_samples(guard: Guard) -> int:
    """Return how many of the latest samples, at most, have no proof in any of the outputs."""
    ages = [channel.proof_age for channel in guard.channels]
    return int(min(*ages, guard.blind_limit, guard.steps))


class Coverage:
    """Where each output's own test began, and how long it lapsed while other tests ran."""

    def __init__(self, n_outputs: int) -> None:
        # Output -> position. One that never showed an echo has no entry.
        self.began: dict[int, int] = {}
        self.lapsed_rows = np.zeros(n_outputs, np.int64)
        # A guard watches past a lapsed output only if its values are missing.
        self.went_missing = np.zeros(n_outputs, np.bool_)

    def add(
        self, status: NDArray[np.uint8], channels: NDArray[np.uint8], positions: NDArray[np.int64]
    ) -> None:
        """Take in the status of the guard and of each channel, for a block of samples."""
        tested = channels != Status.LEARNING
        for index in np.flatnonzero(tested[-1]).tolist():
            if index not in self.began:
                self.began[index] = int(positions[tested[:, index].argmax()])
        lapsed, watching = channels == Status.UNVERIFIED, status == Status.WATCHING
        if lapsed.any():
            self.went_missing |= lapsed[watching].any(axis=0)
            self.lapsed_rows += lapsed[watching | (channels == Status.WATCHING).any(axis=1)].sum(0)

    def untested(self, position: int) -> list[int]:
        """Return the outputs whose own test had not begun by `position`."""
        outputs = range(len(self.lapsed_rows))
        return [index for index in outputs if self.began.get(index, position + 1) > position]
