"""State-space forms of the transfer functions of python-control and scipy.signal.

A continuous one is realised with the sampling period as its unit of time, so that the matrices
come out the same however fast or slow it is.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array, checked_array, checked_size
from physmark._model.cascade import StateSpace, from_polynomials, from_roots
from physmark._model.matrices import MAX_STATES, require_no_feedthrough
from physmark._model.minimal import join

# Relative to the gain. A subtraction that should have left no D may leave this much.
_STRAY_FEEDTHROUGH = 1e-14


def is_transfer_function(system: Any) -> bool:
    """Whether this is a model given by polynomials, or by zeros and poles."""
    from scipy import signal

    return isinstance(system, signal.ZerosPolesGain) or all(
        hasattr(system, name) for name in ("num", "den", "dt")
    )


def _count_inputs(system: Any) -> int:
    """Return p. SciPy's transfer functions have one input."""
    return int(getattr(system, "ninputs", 1))


def realise_transfer_function(system: Any, step: float | None) -> StateSpace:
    """Return A, B and C. `step` is the unit of time, or None if the system is discrete."""
    origin, unit = (1.0, 1.0) if step is None else (0.0, step)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            if hasattr(system, "gain"):
                return _realise_roots(system, origin, unit)
            parts = [
                _realise_column(*fraction, _count_inputs(system), origin, unit)
                for fraction in _fractions(system, unit)
            ]
            checked_size("The number of states", sum(len(part.A) for part in parts), MAX_STATES)
            return parts[0] if len(parts) == 1 else join(parts, origin)
    except (FloatingPointError, OverflowError):
        raise ValueError(
            "system's gain or poles are beyond a double's range: check their units, and dt."
        ) from None


def _rows(system: Any) -> list[tuple[ArrayLike, float]]:
    """Return the zeros and the gain of each output."""
    zeros = np.atleast_2d(system.zeros)
    gains = checked_array("system's gain", np.real_if_close(system.gain))
    return list(zip(zeros, np.broadcast_to(gains, len(zeros)), strict=True))


def _realise_roots(system: Any, origin: float, unit: float) -> StateSpace:
    if not (np.isfinite(system.zeros).all() and np.isfinite(system.poles).all()):
        raise ValueError("system has a NaN or infinite zero or pole, but all must be finite.")
    n, rows = np.size(system.poles), _rows(system)
    parts = []
    for row, (zeros, gain) in enumerate(rows):
        _require_strictly_proper(np.size(zeros), n, gain)
        checked_size("The number of states", n * len(rows), MAX_STATES)
        scaled_gain = float(_times_power(gain, unit, n - np.size(zeros)))
        A, B, C = from_roots(np.multiply(zeros, unit), system.poles * unit, scaled_gain, origin)
        parts.append(StateSpace(A, B, np.eye(len(rows))[:, [row]] * C))
    return parts[0] if len(parts) == 1 else join(parts, origin)


def polynomials(system: Any) -> list[list[tuple[Array, Array]]]:
    """Return each entry's numerator and denominator, by output and input, without leading zeros."""
    from scipy import signal

    def trimmed(polynomial: ArrayLike) -> Array:
        return np.trim_zeros(checked_array("A polynomial of system", np.ravel(polynomial)), "f")

    if isinstance(system, signal.TransferFunction):
        entries = [[(numerator, system.den)] for numerator in np.atleast_2d(system.num)]
    else:
        rows = zip(system.num, system.den, strict=True)
        entries = [list(zip(*row, strict=True)) for row in rows]
    return [[(trimmed(above), trimmed(below)) for above, below in row] for row in entries]


def _fractions(system: Any, unit: float) -> list[tuple[int, Array, Array]]:
    """Return (input, a numerator for each output, denominator) for each input's denominators."""
    entries = polynomials(system)
    fractions: dict[tuple[int, bytes], tuple[int, Array, Array]] = {}
    for row, column in np.ndindex(len(entries), len(entries[0])):
        numerator, denominator = entries[row][column]
        numerator = _without_stray_feedthrough(numerator, denominator, unit)
        if len(numerator):
            n = len(denominator) - 1
            _require_strictly_proper(len(numerator) - 1, n, numerator[0] / denominator[0])
            checked_size("The number of states", n, MAX_STATES)
            blank = (column, np.zeros((len(entries), n)), denominator)
            _, numerators, _ = fractions.setdefault((column, denominator.tobytes()), blank)
            numerators[row] = _padded(numerator, n)
    if not fractions:
        raise ValueError("system is zero from every input to every output, so it has no dynamics.")
    return list(fractions.values())


def _realise_column(
    column: int, numerators: Array, denominator: Array, n_inputs: int, origin: float, unit: float
) -> StateSpace:
    powers = np.arange(len(denominator))
    A, B, C = from_polynomials(
        _times_power(numerators, unit, powers[1:], over=denominator[0]),
        _times_power(denominator, unit, powers, over=denominator[0]),
        origin,
    )
    return StateSpace(A, B * np.eye(n_inputs)[column], C)


def _without_stray_feedthrough(numerator: Array, denominator: Array, unit: float) -> Array:
    """Drop a D that is only rounding error beside the gain near the sampling rate."""
    if len(numerator) != len(denominator):
        return numerator
    above, below = (
        np.abs(_times_power(polynomial, unit, np.arange(len(polynomial)), over=polynomial[0])).max()
        for polynomial in (numerator, denominator)
    )
    return np.trim_zeros(numerator[1:], "f") if below < _STRAY_FEEDTHROUGH * above else numerator


def _require_strictly_proper(n_zeros: int, n_poles: int, gain: float) -> None:
    """Judge by the degrees, which no choice of units can hide."""
    if n_zeros > n_poles:
        raise ValueError(
            f"Improper transfer function: it has {n_zeros} zeros and {n_poles} poles, but needs "
            "more poles than zeros: add the sensor's lag or a delay to the model."
        )
    if n_zeros == n_poles:
        require_no_feedthrough(max(abs(gain), np.finfo(float).tiny))


def _padded(coefficients: Array, length: int) -> Array:
    return np.append(np.zeros(length - len(coefficients)), coefficients)


def _times_power(values: ArrayLike, base: float, power: ArrayLike, over: float = 1.0) -> Array:
    """Return values · base^power / over, even if a factor alone is out of a double's range."""
    if base == 1:
        return np.asarray(np.divide(values, over))
    (value, divisor, fraction), exponents = zip(*map(np.frexp, (values, over, base)), strict=True)
    exponent = exponents[0] - exponents[1] + np.multiply(exponents[2], power)
    with np.errstate(under="raise"):
        return np.asarray(np.ldexp(value / divisor * fraction**power, exponent.astype(np.intc)))
