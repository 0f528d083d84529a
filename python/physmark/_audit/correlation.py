"""Correlations at every lag, by the fast Fourier transform."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

# The excitation has moved on once its autocorrelation is below this: 3/4 of the way through a hold.
_MOVED_ON = 0.25


def lagged_products(
    later: NDArray[np.float64], earlier: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return Σ later[k] · earlier[k − lag], for each lag from 0."""
    size = 1 << (2 * len(later) - 1).bit_length()
    spectrum = np.fft.rfft(later, size)
    other = spectrum if earlier is later else np.fft.rfft(earlier, size)
    return np.fft.irfft(spectrum * other.conj(), size)[: len(later)]


def correlation_time(watermarks: NDArray[np.float64]) -> int:
    """Return the samples for which the slowest column stays like itself: 1 if all are white."""
    longest = 1
    for column in watermarks.T:
        centred = column - column.mean()
        products = lagged_products(centred, centred)
        longest = max(longest, int(np.argmax(products <= _MOVED_ON * products[0])))
    return longest
