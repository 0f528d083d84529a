"""Keeps the samples that a guard saw, so that any stretch of them can be read again."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import IO

import numpy as np

from physmark._arguments import Array
from physmark._audit.feed import Batch, Feed
from physmark._audit.logs.record import Record

# Cells that are read, and steps that are correlated, at once.
_READ_CELLS = 1 << 18
_SEARCH_STEPS = 1 << 16


class Tape:
    """A feed's samples by the guard's step, in a temporary file. Outside the log they are NaN."""

    def __init__(self, feed: Feed, file: IO[bytes]) -> None:
        self.feed, self.steps = feed, 0
        self._n_inputs = len(feed.excitation.varying)
        self._record = Record(file, 1 + self._n_inputs + feed.n_outputs)

    def add(self, batch: Batch) -> None:
        """Append samples."""
        watermarks = self.feed.excitation.without_wild(batch.watermarks[:, : self._n_inputs])
        readings = np.where(np.isfinite(batch.readings), batch.readings, np.nan)
        self._record.write(self.steps, np.column_stack([batch.positions, watermarks, readings]))
        self.steps += len(readings)

    def _read(self, start: int, stop: int, columns: list[int]) -> Array:
        values = np.full((stop - start, len(columns)), np.nan)
        size = _READ_CELLS // self._record.width
        for first in range(max(start, 0), min(stop, self.steps), size):
            rows = self._record.read(first, min(size, stop - first))
            values[first - start :][: len(rows)] = rows[:, columns]
        return values

    def position(self, step: int) -> int:
        """Return the position of the row that a step read."""
        return int(self._record.read(step, 1)[0, 0])

    def watermarks(self, start: int, stop: int) -> Array:
        """Return the columns of the excitation that vary, less their mean."""
        return self._read(start, stop, list(range(1, 1 + self._n_inputs)))

    def readings(self, start: int, stop: int, outputs: Sequence[int]) -> Array:
        """Return the readings of some outputs."""
        return self._read(start, stop, [1 + self._n_inputs + output for output in outputs])


def convolved(values: Array, kernels: Array) -> Array:
    """Filter each column by its kernel, and return the rows that had all their input."""
    from scipy.signal import fftconvolve

    return np.asarray(fftconvolve(values, kernels, "valid", axes=0))


def best_lag(
    template: Array, start: int, history: Callable[[int, int], Array], lags: range
) -> tuple[int, float, float]:
    """Correlate a template that begins at step `start` with the history at each lag, in blocks.

    Returns the lag with the largest sum of products, that sum, and the sums' root mean square.
    """
    best, squares = (-np.inf, lags.start), 0.0
    size = max(_SEARCH_STEPS, len(template))
    for nearest in lags[::size]:
        farthest = min(nearest + size, lags.stop) - 1
        old = np.nan_to_num(history(start - farthest, start - nearest + len(template)))
        sums = convolved(old, template[::-1]).sum(axis=1)
        best = max(best, (float(sums.max()), farthest - int(sums.argmax())))
        squares += float(sums @ sums)
    return best[1], best[0], (squares / max(len(lags), 1)) ** 0.5
