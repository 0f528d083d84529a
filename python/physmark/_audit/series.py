"""Filters, correlations and fits of signals that have a row for each step."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from physmark._arguments import Array

# Lags that are correlated at once.
_SEARCH_LAGS = 1 << 16
# The share of each regressor's power that is added to it, so that equal ones can be solved for.
_RIDGE = 1e-10


def hold_last(values: Array) -> Array:
    """Replace each NaN by the value above it, or else by its column's first value, or else by 0."""
    known = np.isfinite(values)
    if known.all():
        return values
    rows = np.where(known, np.arange(len(values))[:, np.newaxis], known.argmax(axis=0))
    return np.nan_to_num(np.take_along_axis(values, np.maximum.accumulate(rows), axis=0))


def resolution(values: Array) -> float:
    """Return the step to which a signal is rounded, or 0 if its levels are few or never recur."""
    levels = np.unique(values)
    return float(np.diff(levels).min()) if 4 < len(levels) < 0.99 * len(values) else 0.0


def lagged(values: Array, count: int, spacing: int = 1, delay: int = 0) -> Array:
    """Return a row for each value: `count` values `spacing` apart, from `delay` before it back."""
    span = (count - 1) * spacing
    padded = np.pad(values, (delay + span, 0), mode="edge")
    return sliding_window_view(padded, span + 1)[: len(values), ::-spacing]


def regress(rows: Array) -> tuple[Array, Array]:
    """Predict the first column from the others, in any units. Return the weights and the errors."""
    gram = rows.T @ rows
    sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))[1:]
    scaled = gram[1:, 1:] / sizes / sizes[:, np.newaxis] + _RIDGE * np.eye(len(sizes))
    weights = np.linalg.solve(scaled, gram[0, 1:] / sizes) / sizes
    return weights, rows @ np.append(1, -weights)


def convolved(values: Array, kernels: Array, mode: Literal["valid", "full"] = "valid") -> Array:
    """Filter each column by its kernel. By default, return the rows that had all their input."""
    from scipy.signal import fftconvolve

    return np.asarray(fftconvolve(values, kernels, mode, axes=0))


def lagged_products(later: Array, earlier: Array) -> Array:
    """Return Σ later[k] · earlier[k − lag], for each lag from 0."""
    size = 1 << (2 * len(later) - 1).bit_length()
    spectrum = np.fft.rfft(later, size)
    other = spectrum if earlier is later else np.fft.rfft(earlier, size)
    return np.fft.irfft(spectrum * other.conj(), size)[: len(later)]


def best_lag(
    template: Array, start: int, history: Callable[[int, int], Array], lags: range
) -> tuple[int, float, float]:
    """Correlate a template that begins at step `start` with the history at each lag, in blocks.

    Returns the lag with the largest sum of products, that sum, and the sums' root mean square.
    """
    best, squares, size = (-np.inf, lags.start), 0.0, max(_SEARCH_LAGS, len(template))
    for nearest in lags[::size]:
        farthest = min(nearest + size, lags.stop) - 1
        old = np.nan_to_num(history(start - farthest, start - nearest + len(template)))
        sums = convolved(old, template[::-1]).sum(axis=1)
        best = max(best, (float(sums.max()), farthest - int(sums.argmax())))
        squares += float(sums @ sums)
    return best[1], best[0], (squares / max(len(lags), 1)) ** 0.5
