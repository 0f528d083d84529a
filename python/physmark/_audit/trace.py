"""Keeps just enough of a long log to draw it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

# About two for each pixel of a wide picture.
_MAX_BUCKETS = 2000


class Trace:
    """The least and greatest of each reading, the score and the threshold, in buckets of rows."""

    def __init__(self, rows: int, n_outputs: int) -> None:
        self.bucket_rows = -(-rows // _MAX_BUCKETS)
        shape = (-(-rows // self.bucket_rows), n_outputs + 2)
        self.low = np.full(shape, np.nan)
        self.high = np.full(shape, np.nan)

    def add(self, rows: NDArray[np.int64], values: NDArray[np.float64]) -> None:
        """Take in `values`, whose columns are the readings, the score and the threshold."""
        buckets = rows // self.bucket_rows
        starts = np.flatnonzero(np.diff(buckets, prepend=-1))
        touched = buckets[starts]
        self.low[touched] = np.fmin(self.low[touched], np.fmin.reduceat(values, starts))
        self.high[touched] = np.fmax(self.high[touched], np.fmax.reduceat(values, starts))
