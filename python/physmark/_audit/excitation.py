"""Measures the recorded excitation, so that its mean can be removed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# A value this many times the usual range from the median is a sentinel, such as -9999.
_WILD_RANGES = 100.0


@dataclass(frozen=True)
class Excitation:
    """Each watermark column's mean, and its greatest distance from that: 0 if it never varies."""

    mean: NDArray[np.float64]
    amplitude: NDArray[np.float64]


def _tame(values: NDArray[np.float64]) -> NDArray[np.float64]:
    values = values[np.isfinite(values)]
    if len(values) == 0:
        return values
    low, median, high = np.quantile(values, [0.02, 0.5, 0.98], method="nearest")
    return values[np.abs(values - median) <= _WILD_RANGES * (high - low)] if high > low else values


def measure_excitation(blocks: Iterable[NDArray[np.float64]], n_inputs: int) -> Excitation:
    """Measure the columns of `blocks`, leaving out missing and wild values."""
    count, mean = np.zeros(n_inputs), np.zeros(n_inputs)
    low, high = np.full(n_inputs, np.inf), np.full(n_inputs, -np.inf)
    for block in blocks:
        for index, values in enumerate(map(_tame, block.T)):
            if len(values):
                count[index] += len(values)
                mean[index] += np.sum((values - mean[index]) / count[index])
                low[index] = min(low[index], values.min())
                high[index] = max(high[index], values.max())
    return Excitation(mean, np.where(high > low, np.maximum(high - mean, mean - low), 0.0))
