"""The quadratic costs in which a watermark's budget is counted."""

from typing import NamedTuple, TypeAlias

from physmark._arguments import Array


class StateCost(NamedTuple):
    """A loop's cost xᵀWx + (u + φ)ᵀU(u + φ), in the coordinates of its form."""

    state: Array  # W
    input: Array  # U
    unpredicted: float  # what the part of x that is not in the form's state adds


Cost: TypeAlias = Array | StateCost  # an array is X, over [y; u + φ]
