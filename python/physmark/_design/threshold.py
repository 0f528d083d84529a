"""The distribution of the statistic g on a healthy plant.

Whiten 𝒲 and diagonalise 𝒰, with eigenvalues u. Along each axis g is then c (a² − b²), where a and
b are independent standard normals and c = √(u / (1 + u)). So g is symmetric about zero, and its
moment generating function is M(s) = Π (1 − 4 c² s²)^(−1/2).
"""

from __future__ import annotations

import numpy as np

from physmark._arguments import Array, checked_positive

# The inversion integral runs along a ray at this angle. Between 45° and 90° both M(s) and
# exp(−s x) decay along it, and the middle leaves the trapezoid rule the widest margin.
_RAY = np.exp(3j * np.pi / 8)
# Distances along the ray, evenly spaced in their logarithm; the error is about exp(−π²/(4·0.1)).
_LOG_STEP = 0.1
_DISTANCES = np.exp(np.arange(-30, 30, _LOG_STEP))


def checked_rate(false_alarm_rate: float) -> float:
    """Return the rate if it is a probability."""
    rate = checked_positive("false_alarm_rate", false_alarm_rate)
    if rate >= 1:
        raise ValueError(f"false_alarm_rate is {rate:g}, but must be between 0 and 1 (0.05 is 5%).")
    return rate


def threshold(signal_to_noise: Array, false_alarm_rate: float) -> float:
    """Return ζ with P(g > ζ) = false_alarm_rate, given the eigenvalues of 𝒲⁻¹𝒰."""
    from scipy.optimize import brentq

    rate = checked_rate(false_alarm_rate)
    if rate > 0.5:
        return -threshold(signal_to_noise, 1 - rate)
    ratios = signal_to_noise[signal_to_noise > 0]
    if ratios.size == 0:
        return 0.0
    weights = 2 * np.sqrt(ratios / (1 + ratios))
    unit = weights.max()

    def excess(level: float) -> float:
        return _log_tail(weights / unit, level) - float(np.log(rate))

    if excess(0.0) <= 0:
        return 0.0
    upper = 1.0
    while excess(upper) > 0:
        upper *= 2
    return float(unit * brentq(excess, 0.0, upper, rtol=1e-10))


def _log_tail(weights: Array, level: float) -> float:
    """Return log P(g > level), for weights 2c scaled so that the largest is one.

    P = (1/2πi) ∫ M(s) exp(−s level) / s ds. The path crosses the real axis at the saddle point,
    so nothing cancels and the far tail keeps its relative accuracy.
    """
    from scipy.optimize import brentq

    def slope(s: float) -> float:
        return float(np.sum(weights**2 * s / (1 - (weights * s) ** 2))) - level - 1 / s

    saddle = brentq(slope, 1e-9, 1 - 1e-9)
    path = saddle + np.append(0, _DISTANCES) * _RAY
    terms = np.outer(path, weights)
    exponent = (
        -(np.log(1 - terms) + np.log(1 + terms)).sum(axis=1) / 2 - path * level - np.log(path)
    )
    integral = np.sum(np.exp(exponent[1:] - exponent[0]) * _RAY * _DISTANCES) * _LOG_STEP
    return float(exponent[0].real + np.log(integral.imag / np.pi))
