"""The steady distribution of a CUSUM, sum ← max(0, sum + g − drift), of independent values g.

By Spitzer's identity, the logarithm of the sum's transform is the part of −log(1 − M) that lies
on the positive axis, less a constant, where M is the transform of g − drift. That is two FFTs on
a lattice. The tail falls as exp(−θ·level), where M(θ) = 1, and never lies above that curve.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from physmark._arguments import Array

_LATTICE_POINTS = 2**16
_MARGIN = 40  # how far the lattice goes on past the level, in units of 1/θ
_NEGLIGIBLE_WEIGHT = 1e-6  # share of the largest


class ChiSquaredSum(NamedTuple):
    """The law of g = Σ weight·χ², where each χ² is independent, with these degrees of freedom."""

    weights: Array
    degrees: int

    @property
    def mean(self) -> float:
        """The mean of g."""
        return self.degrees * math.fsum(self.weights)


def cusum_threshold(law: ChiSquaredSum, drift: float, rate: float) -> float:
    """Return the level that the sum exceeds on this share of steps. `drift` is above the mean."""
    weights = law.weights[np.abs(law.weights) > _NEGLIGIBLE_WEIGHT * law.weights.max(initial=0)]
    if weights.size == 0:
        return 0.0
    decay = _tail_decay(ChiSquaredSum(weights, law.degrees), drift)
    bound = -math.log(rate) / decay
    spacing = 2 * (2 * bound + _MARGIN / decay + 2 * drift) / _LATTICE_POINTS
    levels = spacing * np.fft.fftfreq(_LATTICE_POINTS, 1 / _LATTICE_POINTS)

    # Every law is weighted by exp(θx/2). That keeps |M| below one, and the far tail accurate.
    tilt = decay / 2
    log_transform = np.log(_shift_transform(-drift, spacing, tilt))
    for weight in weights:
        log_transform += np.log(_chi_squared_transform(weight, law.degrees, spacing, tilt))
    series = np.where(levels > 0, np.fft.irfft(-np.log1p(-np.exp(log_transform))), 0)
    untilt = np.exp(-tilt * np.abs(levels))
    chances = untilt * np.fft.irfft(np.exp(np.fft.rfft(series) - series @ untilt))
    above = np.cumsum(chances[_LATTICE_POINTS // 2 - 1 : 0 : -1])[::-1]
    if above[0] <= rate:
        return 0.0
    passed = int(np.argmax(above <= rate))
    between = (above[passed - 1] - rate) / (above[passed - 1] - above[passed])
    # The lattice adds variance. Where that matters the steps are small, and the bound is tight.
    return min(float(passed - 1 / 2 + between) * spacing, bound)


def _tail_decay(law: ChiSquaredSum, drift: float) -> float:
    """Return θ."""
    from scipy.optimize import brentq

    def slope(s: float) -> float:
        """Return log M(s) / s, which rises with s."""
        if s == 0:
            return law.mean - drift
        return float(-law.degrees / 2 * np.log1p(-2 * s * law.weights).sum() / s - drift)

    pole = (1 - 1e-12) / (2 * float(law.weights.max()))
    return pole if slope(pole) <= 0 else float(brentq(slope, 0, pole, xtol=1e-15 * pole))


def _chi_squared_transform(weight: float, degrees: int, spacing: float, tilt: float) -> Array:
    """Return the FFT of the tilted law of weight·χ², shared out between the nearest points."""
    from scipy.special import chdtrc

    points = np.arange(-1, _LATTICE_POINTS // 2 + 1)
    x = points * (spacing / abs(weight))
    positive = np.maximum(x, 0)
    mean_excess = degrees * chdtrc(degrees + 2, positive) - x * chdtrc(degrees, positive)
    chances = np.diff(mean_excess, 2) * (abs(weight) / spacing)
    tilted = chances * np.exp(math.copysign(tilt * spacing, weight) * points[1:-1])
    transform = np.fft.rfft(tilted, _LATTICE_POINTS)
    return np.asarray(transform if weight > 0 else transform.conj())


def _shift_transform(shift: float, spacing: float, tilt: float) -> Array:
    """Return the same for a constant."""
    point, share = divmod(shift / spacing, 1)
    exponent = tilt * spacing - 2j * np.pi * np.fft.rfftfreq(_LATTICE_POINTS)
    return np.asarray(np.exp(exponent * point) * (1 - share + share * np.exp(exponent)))
