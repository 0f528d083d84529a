"""Counts of steps, as the tables print them."""

from collections.abc import Sequence

import numpy as np


def steps(count: float) -> str:
    return f"{count:,.0f}" if np.isfinite(count) else "missed"


def spread(values: Sequence[float]) -> str:
    return f"{steps(np.median(values))} ({steps(np.max(values))})"
