"""Measures the recorded excitation, so that its mean can be removed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from physmark._audit.logs.record import STAMP_WIDTH, Record
from physmark._audit.logs.roles import Role

# A value this many times the usual range from the median is a sentinel, such as -9999.
_WILD_RANGES = 100.0


@dataclass(frozen=True)
class Excitation:
    """Each watermark column's mean, and its greatest distance from that: 0 if it never varies."""

    mean: NDArray[np.float64]
    amplitude: NDArray[np.float64]

    @property
    def varying(self) -> NDArray[np.intp]:
        """The columns that are used. A constant one tells nothing, and an empty one voids rows."""
        return np.flatnonzero(self.amplitude > 0)

    def without_wild(self, watermarks: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the varying columns, whose mean has been removed, with NaN for each sentinel."""
        return np.where(np.abs(watermarks) > 2 * self.amplitude[self.varying], np.nan, watermarks)


def _tame(values: NDArray[np.float64]) -> NDArray[np.float64]:
    values = values[np.isfinite(values)]
    if len(values) == 0:
        return values
    low, median, high = np.quantile(values, [0.02, 0.5, 0.98], method="nearest")
    return values[np.abs(values - median) <= _WILD_RANGES * (high - low)] if high > low else values


def measure_excitation(record: Record, newest_first: bool) -> Excitation:
    """Measure the watermark's columns in time order, leaving out missing and wild values."""
    columns = record.columns(Role.WATERMARK)
    n_inputs = len(record.signals[columns])
    count, mean = np.zeros(n_inputs), np.zeros(n_inputs)
    low, high = np.full(n_inputs, np.inf), np.full(n_inputs, -np.inf)
    for block in record.blocks(newest_first):
        for index, values in enumerate(map(_tame, block[:, STAMP_WIDTH:][:, columns].T)):
            if len(values):
                count[index] += len(values)
                mean[index] += np.sum((values - mean[index]) / count[index])
                low[index] = min(low[index], values.min())
                high[index] = max(high[index], values.max())
    return Excitation(mean, np.where(high > low, np.maximum(high - mean, mean - low), 0.0))
